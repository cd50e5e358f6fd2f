"""One switch for five real routers in two areas. G's cost relieves a link in area 1; the operator sits at X."""

import json
import signal
import sys
import time

import pytest
from selenium.webdriver.support.select import Select

from tests.support.browser import chromium, texts
from tests.support.labs import await_cost, cost, json_on_router, on_router, scenario
from tests.support.sims import TRIANGLE, traffic
from trimtab.lab.management import Management
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import run, wait_until
from trimtab.lab.viewer import viewer
from trimtab.scenarios.addressing import router_id
from trimtab.scenarios.model import load_scenario

ALL = {"A", "B", "G", "X", "Y"}
RECEIVER = """
import http.server as h
class Receiver(h.BaseHTTPRequestHandler):
    def do_POST(self):
        print(self.rfile.read(int(self.headers["Content-Length"])).decode())
        self.send_response_only(204)
        self.end_headers()
h.HTTPServer(("127.0.0.1", 8080), Receiver).serve_forever()
"""


@pytest.fixture(scope="module")
def lab():
    with open_lab(load_scenario("two-areas")) as lab:
        lab.before = lab.running_configs()
        lab.start_agents("predictive", {"dry_run": True})
        lab.start_tcp(900)
        yield lab


def is_changed(lab):
    return lab.running_configs() != lab.before


def stopped_by(lab, name):
    return (lab.agents[name].status() or {}).get("stopped_by")


def set_links(lab, name, state):
    for end in lab.scenario.routers:
        lab.routers[name].run("sh", "-c", f"ip link set to-{end} {state} 2>/dev/null; true")


def test_a_dry_runs_report_has_the_proposals_of_every_router(lab, tmp_path):
    def proposals():
        return [one["would_have"] for one in json_on_router(lab.agents["Y"], "report", "--all")["routers"].values()]

    wait_until(lambda: any(proposals()), 90, "a proposal", 3)
    assert not json_on_router(lab.agents["Y"], "report")["would_have"]
    (proposal, *_) = next(filter(None, proposals()))
    done = on_router(lab.agents["Y"], "report", "--all", "--html", str(tmp_path / "fleet.html"))
    assert done.returncode == 0, done.stderr
    assert proposal["name"] in (tmp_path / "fleet.html").read_text()
    assert proposal["name"] in on_router(lab.agents["Y"], "report", "--all").stdout
    assert not is_changed(lab)


def test_the_page_of_a_dry_run_shows_what_would_be_done(lab):
    with viewer(lab) as address, chromium() as browser:
        browser.get(address)
        wait_until(lambda: "would set cost" in str(texts(browser, "#decisions li")), 30, "the proposal", 0.5)
        assert "dry" in texts(browser, "#who")[0]
        assert (texts(browser, "#map text.changed"), browser.get_log("browser")) == ([], [])


def test_every_router_answers_from_either_area(lab):
    for agent in lab.agents.values():
        agent.configure("predictive", {})
        agent.process.send_signal(signal.SIGHUP)
    wait_until(lambda: is_changed(lab), 90, "a change", 1)
    for name in "XG":
        found = json_on_router(lab.agents[name], "status", "--all")
        assert (found["routers"].keys(), found["unanswered"]) == (ALL, [])
    assert all(one["findings"] for one in json_on_router(lab.agents["X"], "check", "--all")["routers"].values())
    wait_until(lambda: "[congestion]" in on_router(lab.agents["Y"], "history", "--all").stdout, 10, "the history")
    nothing = on_router(lab.agents["X"], "retry", "--all")
    assert (nothing.returncode, "nothing to retry" in nothing.stderr) == (1, True)


def test_restore_has_every_cost_back_and_holds_across_a_restart(lab):
    assert is_changed(lab)
    assert on_router(lab.agents["Y"], "pause").returncode == 0
    began = time.monotonic()
    done = on_router(lab.agents["X"], "restore", "--all")
    assert (done.returncode, is_changed(lab)) == (0, False), done.stderr
    assert time.monotonic() - began < 10
    for agent in lab.agents.values():
        agent.stop(signal.SIGKILL)
    for agent in lab.agents.values():
        agent.start()
    lab.await_agents()
    assert "resume --all" in "".join((done := on_router(lab.agents["G"], "resume")).stdout + done.stderr)
    time.sleep(20)
    assert not is_changed(lab)
    assert all("X" in stopped_by(lab, name) for name in ALL)


def test_resume_from_another_router_keeps_a_pause_that_was_set_on_the_spot(lab):
    answers = json_on_router(lab.agents["G"], "resume", "--all")["routers"]
    assert {name for name, one in answers.items() if one["paused"]} == {"Y"}
    assert on_router(lab.agents["Y"], "resume").returncode == 0
    wait_until(lambda: is_changed(lab), 90, "a change", 1)


def test_a_dead_agent_and_a_router_that_is_cut_off_are_named_and_learn_of_the_stop(lab):
    lab.agents["B"].stop(signal.SIGKILL)
    set_links(lab, "Y", "down")
    wait_until(lambda: router_id(lab.scenario, "Y") not in lab.routers["G"].run("ip", "route"), 30, "the partition")
    done = on_router(lab.agents["X"], "restore", "--all", "--json")
    assert done.returncode == 1
    assert {one["name"] for one in json.loads(done.stdout)["unanswered"]} == {"B", "Y"}
    assert "no answer from B" in done.stderr
    assert (stopped_by(lab, "Y"), cost(lab, "G", "to-A")) == (None, 10)
    lab.agents["B"].start()
    set_links(lab, "Y", "up")
    wait_until(lambda: stopped_by(lab, "B") and stopped_by(lab, "Y"), 90, "both to learn of the stop", 0.5)
    wait_until(lambda: not is_changed(lab), 10, "their costs")


def test_a_router_that_missed_the_resume_does_not_stop_the_others_again(lab):
    lab.converge()
    lab.agents["Y"].stop()
    assert on_router(lab.agents["A"], "resume", "--all").returncode == 1
    lab.agents["Y"].start()
    lab.await_agents()
    wait_until(lambda: not stopped_by(lab, "Y"), 60, "it to learn of the resume", 0.5)
    assert not any(stopped_by(lab, name) for name in ALL)


def test_a_router_that_is_retired_can_be_forgotten(lab):
    lab.agents["Y"].stop()
    assert on_router(lab.agents["X"], "status", "--all").returncode == 1

    def is_forgotten():
        on_router(lab.agents["X"], "forget", "Y")
        return on_router(lab.agents["X"], "status", "--all").returncode == 0

    wait_until(is_forgotten, 90, "its last report to run out", 3)
    assert json_on_router(lab.agents["X"], "status", "--all")["without_agent"] == [router_id(lab.scenario, "Y")]


def test_a_controller_has_the_page_the_switch_the_drain_and_a_webhook():
    model = scenario(TRIANGLE, traffic=[traffic("DE", 13)], without_agent=list("DEI"))
    with open_lab(model) as lab:
        manager, before = Management(lab), lab.running_configs()
        for name in "DEI":
            manager.start_dropbear(name)
        told = manager.folder / "told"
        lab.sandbox.spawn([*manager.prefix, sys.executable, "-uc", RECEIVER], told)
        (manager.folder / "url").write_text("http://127.0.0.1:8080/s3cret\n")
        remote = {name: manager.login(name) for name in "DEI"}
        manager.configure({"poll": "1s", "remote": remote, "webhook": {"url": {"file": "url"}}})
        manager.start()
        lab.start_traffic(240)
        await_cost(lab, "D", "to-E", 20, 90)
        with viewer(lab, manager) as address, chromium() as browser:
            browser.get(address)
            wait_until(lambda: "10→20" in str(texts(browser, "#map text.changed")), 30, "the change", 0.5)
            Select(browser.find_element("id", "router")).select_by_value("I")
            wait_until(lambda: texts(browser, "#who")[0].startswith("I "), 10, "the other router's view")
            assert browser.get_log("browser") == []
        assert json.loads(run(manager.command("restore", "--all", "--json")))["routers"]["D"]["restored"] == ["to-E"]
        run(manager.command("drain", "to-I", "--router", "D"))
        assert (cost(lab, "D", "to-I"), cost(lab, "I", "to-D")) == (65535, 65535)
        run(manager.command("undrain", "to-D", "--router", "I"))
        wait_until(lambda: lab.running_configs() == before, 10, "both ends")
        wait_until(lambda: told.read_text().count("undrain") >= 2, 10, "the webhook")
        assert [json.loads(line)["reason"] for line in told.read_text().splitlines()][:2] == ["congestion", "restore"]
        assert "s3cret" not in manager.log.read_text() + run(manager.command("status", "--json"))
