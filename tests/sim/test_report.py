"""`trimtab report`, on what simulated agents keep."""

import json
import shutil
import threading
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.sims import TRIANGLE, Sim, traffic
from trimtab.control import history
from trimtab.control.history import Event
from trimtab.daemon.control_socket import ControlSocket
from trimtab.errors import TrimtabError
from trimtab.observe import congestion
from trimtab.observe.causes import Cause, cause_of
from trimtab.observe.congestion import HOUR, SAVE_EVERY, CongestionRecord, CongestionStore, read_record
from trimtab.observe.summary import Evidence, Period, summarize
from trimtab.strategies.base import Note
from trimtab.strategies.predictive import diagnosis

RELEASED = Path(__file__).parents[1] / "data/released/v1"
NOON = 1_900_000_800  # on the hour
CHAIN = [("DE", 10, 10), ("EF", 10, 100)]


class Kept:
    """A simulation whose agents keep their files as the daemon's do, each in a folder named after its router."""

    def __init__(self, folder, monkeypatch, sim, routers="D", **options):
        self.sim, self.folder, self.offset = sim, folder, NOON
        sim.clock.wall = lambda: sim.clock.now() + self.offset
        monkeypatch.setattr("trimtab.cli.report.time.time", sim.clock.wall)
        for number in sim.agents:
            name = sim.world.topology.routers[number]
            sim.reconfigure(name, name=name, **options)
        self.stores = {}
        for router in routers:
            (folder / router).mkdir(parents=True)
            sim.agent(router).history.path = None if options.get("dry_run") else folder / router / "history.jsonl"
            self.open(router)

    def open(self, router):
        self.stores[router] = CongestionStore(self.folder / router / "congestion.json")

    def wait(self, seconds):
        end = self.sim.clock.now() + seconds
        while self.sim.clock.now() < end:
            self.sim.step()
            for router, store in self.stores.items():
                store.update(self.sim.agent(router))
        return self

    def stop(self):
        for router, store in self.stores.items():
            store.flush(self.sim.agent(router))
        return self


@pytest.fixture
def kept(tmp_path, monkeypatch):
    return lambda sim, *routers, **options: Kept(tmp_path / "routers", monkeypatch, sim, *routers, **options)


@pytest.fixture
def report(cli, tmp_path):
    def run(*flags, router="D"):
        code, out, err = cli("report", "--state-dir", tmp_path / "routers" / router, *flags)
        assert (code, err) == (0, "")
        return json.loads(out) if "--json" in flags else out

    return run


@pytest.fixture
def writes(monkeypatch):
    texts, write = [], congestion.Store.save

    def save(store, fields, **more):
        write(store, fields, **more)
        if store.path:
            texts.append(store.path.read_text())

    monkeypatch.setattr(congestion.Store, "save", save)
    return texts


def test_a_change_is_shown_with_its_gain_and_the_time_until_relief(kept, report):
    sim = kept(Sim(TRIANGLE, [traffic("DE", 14)])).wait(120).stop().sim
    found, name = report("--json"), f"D {sim.name('D:to-E')}"
    (link,), (change,) = found["congested"], found["changes"]
    assert (link["name"], link["peak"]) == (name, pytest.approx(1.4, abs=0.05))
    assert link["seconds"] == pytest.approx(sim.outcome.changes[0].seconds, abs=3)
    assert (change["name"], change["old_cost"], change["new_cost"], change["verdict"]) == (name, 10, 20, "kept")
    assert (change["busiest_before"], change["busiest_after"]) == pytest.approx((1.4, 0.7), abs=0.05)
    assert (found["observed_seconds"], found["needs_capacity"], found["would_have"]) == (119, [], [])
    text = report()
    assert "the record covers 119 s, or under 1% of the period" in text
    assert "1 cost change: 1 kept after a trial, and 0 taken back" in text
    assert "Dry run" not in text


def test_a_dry_run_is_remembered_after_it_has_stopped(kept, report, tmp_path):
    kept(Sim(TRIANGLE, [traffic("DE", 14)]), dry_run=True).wait(100).stop()
    assert [file.name for file in (tmp_path / "routers/D").iterdir()] == ["congestion.json"]
    found = report("--json")
    assert (found["changes"], found["needs_capacity"], found["dry_run_seconds"]) == ([], [], 99)
    assert found["congested"][0]["seconds"] > 95
    assert [(row["reason"], row["count"]) for row in found["would_have"]] == [("dry-run:20", 1)]
    assert "would set cost 20: D port0 is at 1" in report()


@pytest.mark.parametrize(("policy", "ends"), [("predictive", "DE"), ("predictive", "ED"), ("dm-spf", "DE")])
def test_a_link_with_no_way_round_needs_capacity_whoever_plans(kept, report, policy, ends):
    kept(Sim(CHAIN, [traffic(ends, 13)], policy), ends[0]).wait(240).stop()
    (link,) = report("--json", router=ends[0])["needs_capacity"]
    assert (link["capacity_bps"], link["needed_bps"]) == pytest.approx((10e6, 13e6 / 0.9), rel=0.05)
    assert "These links need more capacity" in report(router=ends[0])


def test_a_fade_is_no_reason_for_more_capacity(kept, report):
    links = [{"between": ["D", "E"], "rate": "20Mbit", "cost": 10, "radio": True}, ("EF", 10, 100)]
    fade = {"fade": [{"between": ["D", "E"], "rate": "6Mbit", "start": "30s", "lasts": "10min"}]}
    kept(Sim(links, [traffic("DE", 12)], setup=fade)).wait(240).stop()
    found = report("--json")
    (link,) = found["congested"]
    assert link["faded_seconds"] > 150
    assert (link["needs_capacity_seconds"], found["needs_capacity"], found["capacity_advice"]) == (0, [], None)
    assert "do not count as a need for capacity" in report()


def test_only_the_links_that_the_planner_names_need_capacity():
    sim = Sim(CHAIN, [traffic("ED", 13)]).wait(60)
    snapshot, note = sim.agent("E").snapshots["0.0.0.0"], sim.note("E:to-D")
    assert [cause_of(snapshot, link, note) for link in snapshot.own.links] == [Cause.CAPACITY, None]
    hot = snapshot.own.links[0]
    untraced = diagnosis._untraced(0.5, "E port1")
    for told in (untraced, Note("following", f"the planner, D, says: {untraced.text}")):
        assert cause_of(snapshot, hot, told) is Cause.UNEXPLAINED


def test_an_idle_agent_writes_nothing_and_a_congested_one_seldom(kept, writes, tmp_path):
    run = kept(Sim(CHAIN, [traffic("DE", 13, start="40min", lasts="40min")], "dm-spf", poll="15s"))
    run.wait(2350).stop()
    assert writes == []
    run.wait(2 * HOUR)
    assert len(writes) == 3 == -(-2400 // SAVE_EVERY)
    hours = read_record(tmp_path / "routers/D/congestion.json").hours
    assert [hour.links["port0"].seconds for hour in hours.values()] == pytest.approx([1200, 1200], abs=45)


def test_restarts_clock_steps_and_stalls_neither_lose_nor_invent_time(kept, report):
    run = kept(Sim(CHAIN, [traffic("DE", 13)], "dm-spf")).wait(60).stop()
    run.open("D")
    run.wait(30)
    run.offset = 0  # as on a router that has no clock of its own
    run.wait(30)
    run.offset = NOON + 400 * 24 * HOUR
    run.wait(30)
    run.offset = NOON + 2 * HOUR
    run.sim.wait(300)  # the store sees none of these polls
    run.wait(30).stop()
    found = report("--json")
    assert found["observed_seconds"] == 59 + 29 + 30
    assert found["congested"][0]["seconds"] == pytest.approx(118, abs=2)
    assert "dated in the future" in report()
    assert report("--json", "--since", "1h")["observed_seconds"] == 30


def test_the_file_is_bounded_in_hours_and_in_bytes(kept, tmp_path, monkeypatch):
    monkeypatch.setattr(congestion, "MOST_HOURS", 30)
    run, path = kept(Sim(CHAIN, [traffic("DE", 13)], "dm-spf")), tmp_path / "routers/D/congestion.json"
    for _ in range(40):
        run.offset += HOUR
        run.wait(1)
    run.stop()
    assert list(read_record(path).hours) == [NOON + n * HOUR for n in range(11, 41)]
    monkeypatch.setattr(congestion, "FILE_LIMIT", 1000)
    run.stop()
    assert 800 < path.stat().st_size <= 1000
    assert max(read_record(path).hours) == NOON + 40 * HOUR


def test_a_failed_save_is_an_error_in_the_history_and_is_tried_again(kept, tmp_path):
    run = kept(Sim(CHAIN, [traffic("DE", 13)], "dm-spf", poll="15s"))
    (tmp_path / "routers/D/congestion.new").mkdir()
    run.wait(SAVE_EVERY + 60)
    assert run.sim.agent("D").history.errors["storage"] == 1
    (tmp_path / "routers/D/congestion.new").rmdir()
    run.wait(SAVE_EVERY)
    assert read_record(tmp_path / "routers/D/congestion.json").hours


def test_a_rollback_is_the_verdict_on_its_change():
    events = [
        Event(10, "change", "congestion", "a", "hot", 10, 20),
        Event(11, "change", "congestion", "b", "hot", 5, 6),
        Event(15, "change", "rollback", "a", "the busiest link went from 120% to 150%", 20, 10),
        Event(20, "outcome", "harmful", "a", "traffic returned"),
        Event(30, "change", "restore", "b", "the agent is stopping", 6, 5),
    ]
    first, *others = summarize(Evidence(CongestionRecord(), events), Period(0, 100))["changes"]
    assert (first["verdict"], first["busiest_before"], first["busiest_after"]) == ("taken-back", 1.2, 1.5)
    assert first["verdict_text"].endswith("150%; traffic returned")
    assert [(change["reason"], change["verdict"]) for change in others] == [("congestion", None), ("restore", None)]


def test_the_planners_advice_on_another_routers_link_is_quoted_until_a_fade_explains_it(kept, report):
    run = kept(Sim(CHAIN, [traffic("ED", 13)])).wait(60).stop()
    assert "the planner on this router said: no safe cost change helps; more capacity is needed on E port1" in report()
    run.sim.agent("D").history.add("declined", "degraded", None, "E port1 has fallen to 3 Mbit/s")
    assert report("--json")["capacity_advice"] is None


def test_a_week_reaches_further_back_and_a_rotated_history_is_owned_up_to(kept, report, monkeypatch):
    run = kept(Sim(TRIANGLE, [traffic("DE", 14)])).wait(30).stop()
    run.offset += 3 * 24 * HOUR
    assert report("--json")["changes"] == report("--json")["congested"] == []
    assert len(report("--json", "--week")["changes"]) == 1
    assert "rotated" not in report("--week")
    monkeypatch.setattr(history, "FILE_LIMIT", 1)
    for _ in range(2):
        run.sim.agent("D").history.add("control", "reload", None, "reloaded")
    assert "The history has been rotated" in report("--since", "week")


def test_a_released_agents_directory_gives_its_changes_and_no_claim_about_congestion(report, tmp_path):
    shutil.copytree(RELEASED, tmp_path / "routers/D")
    text = report("--since", "99999d")
    assert "port0  10 -> 20  congestion  140% -> 70%   kept" in text
    assert "It is not known whether any link was congested" in text


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "is damaged"),
        (b"\xff\x00{", "is damaged"),
        (b"[" * 100_000, "is damaged"),
        (b'{"version": 1, "router_name": "D", "hours": [{"start": 0, "observed_seconds": NaN}]}', "is damaged"),
        (b'{"version": 1, "router_name": "D", "hours": [{"start": 0, "links": {"a": 3}}]}', "is damaged"),
        (b'{"version": 2}', "from a newer trimtab"),
    ],
    ids=range(6),
)
def test_damaged_files_are_named_and_the_rest_is_summed_up(kept, report, tmp_path, content, said):
    run = kept(Sim(TRIANGLE, [traffic("DE", 14)])).wait(20)
    (tmp_path / "routers/D/congestion.json").write_bytes(content)
    odd = Event("noon", "change", "congestion", [], "\x1b[2J")._asdict()
    with (tmp_path / "routers/D/history.jsonl").open("a") as file:
        file.write(json.dumps(odd) + '\n{"version": 1, "ti')
    text = report()
    assert (said in text, "Warning: 2 of the" in text, "1 cost change" in text) == (True, True, True)
    run.open("D")
    run.wait(5)
    assert run.stores["D"].as_json()["hours"] == [{"start": NOON, "observed_seconds": 4}]


@pytest.mark.parametrize("knows_congestion", [True, False], ids=["this release", "an earlier release"])
def test_a_running_agent_is_asked_for_what_it_has_not_saved(kept, report, tmp_path, knows_congestion):
    run = kept(Sim(TRIANGLE, [traffic("DE", 14)])).wait(30)

    def answer(command, router):
        if command == "history":
            return {"events": [event._asdict() for event in run.sim.agent("D").history.events]}
        if knows_congestion:
            return run.stores["D"].as_json()
        raise TrimtabError("the running agent does not know this command")

    with closing(ControlSocket(tmp_path / "routers/D", answer)) as server:
        threading.Thread(target=lambda: [server.handle_request() for _ in range(2)], daemon=True).start()
        found = report("--json")
    assert (found["running"], len(found["changes"])) == (True, 1)
    assert (len(found["congested"]), len(found["problems"])) == ((1, 0) if knows_congestion else (0, 1))


def test_a_controller_reports_on_all_its_routers_or_on_one(kept, cli, tmp_path):
    kept(Sim(TRIANGLE, [traffic("DE", 14), traffic("ED", 14)]), "DE").wait(60).stop()
    (tmp_path / "key").write_text("unused")
    remotes = "".join(f'[remote.{name}]\nhost = "{name}.invalid"\nssh.key_file = "key"\n' for name in "DE")
    (tmp_path / "controller.toml").write_text(remotes)
    flags = ("-c", tmp_path / "controller.toml", "--state-dir", tmp_path)
    code, text, err = cli("report", *flags)
    assert (code, "covers 2 routers" in text, "2 cost changes" in text) == (0, True, True), err
    routers = json.loads(cli("report", *flags, "--json")[1])["routers"]
    assert [router["changes"][0]["name"] for router in routers.values()] == ["D port0", "E port1"]
    assert json.loads(cli("report", *flags, "--json", "--router", "E")[1])["changes"] == routers["E"]["changes"]


@pytest.mark.parametrize("period", ["0h", "soon", "7"])
def test_a_bad_period_gets_one_message(cli, period):
    code, _, err = cli("report", "--since", period)
    assert (code, err) == (2, f"trimtab: --since {period}: must be day, week, or a time such as 6h or 30d\n")


def test_a_dry_run_says_how_links_are_classed_and_when_one_would_have_helped(kept, report):
    kept(Sim([("DE", 10, 10), ("DE", 10000, 10)], [traffic("DE", 13)]), dry_run=True).wait(90).stop()
    assert [link["intent"] for link in report("--json")["intents"]] == ["ordinary", "priced-out"]
    text = report()
    assert "1000 times the usual 10" in text
    assert "one would take the busiest link from 130% to 65%" in text
    assert "trimtab:standby or trimtab:use in its description would allow that" in text
