"""The commands that ask a running agent, served here by a simulated one: names, large areas, and replays."""

import json
import select
import threading
from contextlib import closing
from pathlib import Path

import pytest

from tests.sim.test_areas import HELP, links
from tests.support.sims import TRIANGLE, Sim, traffic
from tests.support.studies import for_agent
from trimtab.cli import live, what_if
from trimtab.control.snapshots import snapshot_as_json, snapshot_from_json
from trimtab.daemon.control_socket import ControlSocket
from trimtab.observe.status import status_of
from trimtab.peers.lsdb_codec import lsdb_as_json

RECORDING = Path(__file__).parents[1] / "data/released/v1/recording.jsonl"
WITH_TAIL = [*TRIANGLE, ("EF", 10, 100), ("FG", 10, 100), ("GH", 10, 100)]


def named(sim, **names):
    for router in sim.world.topology.routers:
        sim.reconfigure(router, name=names.get(router, router))
    return sim


@pytest.fixture
def ask(cli, tmp_path):
    """Runs a command against the agent of the simulation's router D."""
    agents, stop = [], threading.Event()

    def answer(command, router):
        agent = agents[-1]
        return {
            "status": status_of(agent),
            "history": {"events": [event._asdict() for event in agent.history.events]},
            "snapshot": {
                "lsdb": lsdb_as_json(agent.watch.view.network.lsdb),
                "snapshots": list(map(snapshot_as_json, agent.snapshots.values())),
            },
        }[command]

    def serve():
        while not stop.is_set():
            if select.select([server], [], [], 0.05)[0]:
                server.handle_request()

    def run(sim, *words):
        agents.append(sim.agent("D"))
        code, out, err = cli(*words, "--state-dir", tmp_path)
        return json.loads(out) if "--json" in words and not code else out + err

    with closing(ControlSocket(tmp_path, answer)) as server:
        thread = threading.Thread(target=serve)
        thread.start()
        yield run
        stop.set()
        thread.join()


@pytest.mark.parametrize("link", ["D port0", "D:port0", "10.255.0.1 port0", "port0", "E"])
def test_what_if_prints_names_accepts_them_and_keeps_ids_in_json(ask, link):
    sim = named(Sim(TRIANGLE, [traffic("DE", 8)], counter_noise=0)).wait(10)
    first = ask(sim, "what-if", "--cost", f"{link}=20", "--json")["links"][0]
    assert (first["link"], first["name"]) == ("10.255.0.1 port0", "D port0")
    assert first["after"] == pytest.approx(0.4, abs=0.01)
    text = ask(sim, "what-if", "--cost", f"{link}=20")
    assert ("routes of D would" in text, "\nD port0 " in text) == (True, True)


def test_a_name_that_two_routers_have_is_neither_printed_nor_accepted(ask):
    sim = named(Sim(TRIANGLE, [traffic("DE", 8)]), E="OpenWrt", I="OpenWrt").wait(10)
    assert "OpenWrt" not in ask(sim, "what-if", "--cost", "port0=20")
    assert "there is no router 'OpenWrt'" in ask(sim, "what-if", "--fail", "OpenWrt:port1")


def test_status_history_and_explain_use_names_and_accept_them(ask):
    sim = named(Sim(TRIANGLE, [traffic("DE", 14)])).wait(30)
    assert ask(sim, "status").startswith("router D (10.255.0.1, ")
    for command in ("history", "explain"):
        text = ask(sim, command, "port0")
        assert ("D port0 is at" in text, "10.255.0.1" in text) == (True, False)
        assert ask(sim, command, "D port0") == text
    assert ask(sim, "history", "E port0") == "nothing has happened yet\n"


def test_a_doubted_peer_is_called_by_its_name(ask):
    sim = named(Sim(TRIANGLE, [traffic("DE", 8)])).wait(10)
    sim.alter_reports("I", lambda report: report._replace(measured_for=1e6, digest="0" * 16))
    sim.until(lambda: sim.control("D").screen.doubts)
    assert "\n  peer I: " in ask(sim, "status")
    assert "Of the peer I: " in ask(sim, "explain", "port0")


def test_events_that_a_dry_run_left_in_memory_are_listed_in_their_place(ask, tmp_path):
    sim = Sim(TRIANGLE, [traffic("DE", 14)]).wait(4)
    sim.agent("D").history.path = tmp_path / "history.jsonl"
    times = [event["time"] for event in ask(sim.wait(30), "history", "--json")["events"]]
    assert times[0] < 4 < times[-1]
    assert times == sorted(times)


def test_analyze_takes_its_names_from_the_agent(ask):
    sim = named(Sim(WITH_TAIL, [traffic("DE", 8)])).wait(10)
    text = ask(sim, "analyze")
    assert ("E port6 - F port7" in text, "10.255" in text) == (True, False)
    worst = ask(sim, "analyze", "--json")["areas"][0]["worst_failures"]
    assert ("router 10.255.0.2", "router E") in [(row["failure"], row["name"]) for row in worst]


def test_what_if_folds_dead_ends_before_it_gives_up_on_a_large_area(ask, monkeypatch):
    sim = named(Sim(WITH_TAIL, [traffic("DH", 8), traffic("HD", 3)], counter_noise=0)).wait(10)

    def forecast():
        return {row["name"]: row["after"] for row in ask(sim, "what-if", "--cost", "port0=20", "--json")["links"]}

    whole = forecast()
    monkeypatch.setattr(what_if, "MOST_NODES", 3)
    folded = forecast()
    assert (len(whole), len(folded), folded["D port0"]) == (12, 6, pytest.approx(0.4, abs=0.01))
    assert folded == pytest.approx({name: whole[name] for name in folded}, abs=0.01)
    monkeypatch.setattr("trimtab.cli.source.MOST_NODES", 2)
    assert "warning: loads are forecast only" in ask(sim, "what-if", "--cost", "port0=20")


@pytest.mark.parametrize(("routers", "gives_up"), [(20, True), (1000, False)])
def test_the_wait_for_the_whole_area_grows_with_its_size(monkeypatch, capsys, routers, gives_up):
    def reply(is_partial):
        return {"lsdb": {"routers": [[]] * routers}, "snapshots": [{"partial": is_partial}]}

    replies = iter([reply(True)] * 60 + [reply(False)])
    monkeypatch.setattr(live, "ask_agent", lambda *_: next(replies))
    monkeypatch.setattr(live.time, "sleep", lambda seconds: None)
    assert live._whole_reply(Path(), None, 1.0) == reply(gives_up)
    assert ("warning: some routers" in capsys.readouterr().err) == gives_up


@pytest.mark.parametrize(
    ("old", "new", "differs"),
    [
        ("10.255.0.1 port0 is at", "that link is at", False),
        ("it may be only a burst", "perhaps a burst", False),
        ('"cost": 20, "reason"', '"cost": 21, "reason"', True),
        ('"cost": 20, "digest"', '"cost": 21, "digest"', True),
        ('"reason": "congestion"', '"reason": "release"', True),
        ('["waiting", ', '["locked", ', True),
        ('"forecast": 0.7036', '"forecast": 0.8', True),
    ],
)
def test_a_replay_overlooks_wording_and_nothing_else(cli, tmp_path, old, new, differs):
    lines = [line.partition('"decision"') for line in RECORDING.read_text().splitlines(keepends=True)]
    assert any(old in decision for _, _, decision in lines)
    (tmp_path / "r").write_text("".join(head + key + decision.replace(old, new) for head, key, decision in lines))
    code, out, _ = cli("replay", tmp_path / "r", "--json")
    assert (code, json.loads(out)["proposals"][0]["link"]) == (int(differs), "10.255.0.1 port0")


def test_the_links_that_optimize_reports_keep_their_routers_ids():
    sim = Sim(TRIANGLE, [traffic("DE", 5)], "dm-spf").wait(8)
    snapshot = sim.agent("D").snapshots["0.0.0.0"]
    assert snapshot.router_name("10.255.0.1") == "D"
    assert f"10.255.0.1:{sim.name('D:to-E')}" in [
        one.label for one in for_agent(sim.agent("D"))[0].survey.links.values()
    ]


def test_what_if_and_optimize_and_a_recording_see_across_areas(ask):
    sim = Sim(links(HELP.replace("G", "D")), [traffic("DX", 8)]).wait(20)
    for _ in range(20):
        sim.agent("D").show_whole_area()
        sim.step()
    forecast = ask(sim, "what-if", "--cost", f"D:{sim.name('D:to-A')}=30", "--json")
    after = {link["name"]: link["after"] for link in forecast["links"]}
    assert (after[f"A {sim.name('A:to-X')}"], after[f"Y {sim.name('Y:to-X')}"]) == pytest.approx((0, 0.8), abs=0.05)
    assert ask(sim, "optimize", "--json")["ecmp_max_utilization"] == pytest.approx(0.4, abs=0.05)

    snapshot = sim.agent("D").snapshots["0.0.0.0"]
    read_back = snapshot_from_json(
        json.loads(json.dumps(snapshot_as_json(snapshot))), sim.agent("D").watch.view.network
    )
    assert (read_back.guests, read_back.whole.reports) == (snapshot.guests, snapshot.whole.reports)
    assert read_back.whole.area.shape == snapshot.whole.area.shape
