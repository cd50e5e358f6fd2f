"""An operator's afternoon on `thesis`: the page in Chromium, explain, what-if, approval, and a recording."""

import json
import signal
import sys

import pytest

from tests.support.browser import chromium, resize, shoot, texts
from tests.support.labs import QUICK, await_cost, cost, json_on_router, on_router, trimtab
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.lab.viewer import viewer
from trimtab.scenarios.model import load_scenario

PLACES = "return [...document.querySelectorAll('#map circle')].map(e => [e.cx.baseVal.value, e.cy.baseVal.value])"
SLOW_CLIENTS = """
import socket, urllib.request
idle = [socket.create_connection(("127.0.0.1", 9734)) for _ in range(60)]
for client in idle[-10:]:
    client.send(b"GET /metrics HTTP/1.1")
print(urllib.request.urlopen("http://127.0.0.1:9734/healthz", timeout=4).status)
"""


@pytest.fixture
def lab():
    """A fixture, so that a failure carries the agents' logs."""
    with open_lab(load_scenario("thesis")) as opened:
        yield opened


def test_an_operator_sees_asks_approves_and_replays(lab):
    with viewer(lab) as address, chromium() as browser:
        lab.start_agents("predictive", {**QUICK, "poll": "500ms", "approval": True})
        agent, planner = lab.agents["D"], lab.agents["A"]
        recorder = planner.router.spawn(planner.command("record", "/run/recording"), planner.folder / "record.log")
        resize(browser, 1200, 640)
        browser.get(address)
        wait_until(lambda: sorted(texts(browser, "#map .name")) == list("ABCDEI"), 20, "the map")
        places = browser.execute_script(PLACES)

        lab.start_traffic(300)  # on a busy machine the questions below take over a minute
        wait_until(lambda: agent.status()["recommendations"], 40, "a recommendation")
        wait_until(lambda: texts(browser, "#map text.over"), 10, "the page to show the overload")
        (wait,) = agent.status()["recommendations"]
        assert f"awaits 'trimtab approve {wait['id']}'" in on_router(agent, "explain", "to-E").stdout
        loads = {
            row["link"].split()[1]: row["after"]
            for row in json_on_router(agent, "what-if", "--cost", "to-E=2")["links"]
            if "0.4 " in row["link"]
        }
        assert 0.6 < loads["to-I"] < 0.8
        told = on_router(agent, "what-if", "--cost", "D to-E=2").stdout
        assert ("routes of D would change" in told, "\nD to-I " in told) == (True, True)
        assert "router D " in on_router(agent, "analyze", "-n", "0").stdout
        assert json_on_router(agent, "what-if", "--fail", "E")["routes"][-1]["after"] is None
        assert on_router(agent, "approve", "000000").returncode == 1
        assert cost(lab, "D", "to-E") == 1
        assert on_router(agent, "approve", wait["id"]).returncode == 0
        await_cost(lab, "D", "to-E", 2)

        wait_until(lambda: texts(browser, "#decisions .outcome"), 30, "the outcome")
        assert "forecast" in texts(browser, "#decisions .outcome")[0]
        assert texts(browser, "#map text.changed")[0].endswith("cost 1→2")
        assert "in place of the operator's 1, because" in on_router(agent, "explain", "D to-E").stdout
        lab.routers["B"].vtysh("configure terminal", "interface to-E", "description <b>x</b> ; reboot trimtab:off")
        labels = ["0% pinned", *["0% standby"] * 3]  # the two dear links, both ways
        wait_until(lambda: sorted(texts(browser, "#map text.barred")) == labels, 15, "the pin")
        assert browser.execute_script(PLACES) == places
        assert "L" in browser.execute_script("return document.querySelector('#history .load').getAttribute('d')")
        shoot(browser, "map")
        resize(browser, 380, 760)
        wait_until(lambda: browser.execute_script(PLACES) != places, 5, "the map to fit a phone")
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 380
        shoot(browser, "phone")
        assert browser.get_log("browser") == []

        assert agent.router.run(sys.executable, "-c", SLOW_CLIENTS) == "200\n"
        recorder.send_signal(signal.SIGINT)
        recorder.wait(10)
        replayed = json.loads(trimtab("replay", planner.router.folder / "run/recording", "--json").stdout)
        assert (replayed["different"], replayed["proposals"][0]["cost"]) == (0, 2)
        assert (planner.folder / "key").read_text() not in (planner.router.folder / "run/recording").read_text()

        planner.router.kill_daemon("ospfd")
        wait_until(lambda: "This data is" in texts(browser, "#stale")[0], 15, "the page to say that it is stale")
