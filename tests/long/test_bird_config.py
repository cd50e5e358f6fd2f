"""A reconfiguration changes the cost and nothing else. D's link to E is overloaded, and only I runs FRR."""

import json
import pwd
import re
import signal
import subprocess
import time

import pytest

from tests.support.labs import QUICK, await_cost, changes, cost, json_on_router, on_router, row, scenario
from tests.support.sims import TRIANGLE, traffic
from trimtab.lab.management import Management
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import run, wait_until

CONFIG = {**QUICK, "measure": {**QUICK["measure"], "window": "2s"}}
PASSWORD = 'password "p#ss; {w/*rd}\xe9" { id 7; algorithm hmac sha256; };'
TIMERS = "type ptp; hello 1; dead 12; wait 12; retransmit 3;"
MAIN = """# The valley's hub } "
router id 10.255.0.1;
log stderr all;
define RADIO = 5 + 5;
define TO_E = 10.0.0.0/24;
define OURS = [ 10.0.0.0/8{8,32} ];
protocol device { scan time 2; }
protocol kernel { ipv4 { export where source != RTS_STATIC; }; }
function is_ours() { if net ~ OURS then { return true; } return false; }
template bgp outer { local as 65001; connect delay time 1; ipv4 { import where is_ours(); export none; }; }
template bgp spare from outer { disabled; }
/* include "absent.conf"; */
include "conf.d/*.conf";
protocol ospf 'the-igp' {
  area 0 {
    include "links.conf";
    interface "lo", "hosts" { stub; };
  };
}
"""
LINKS = f"""interface -"to-I", "to-*" TO_E {{ cost RADIO; {TIMERS} authentication cryptographic; {PASSWORD} }};
interface "to-?" {{ {TIMERS} priority 3; }};
"""
FILES = {
    "bird.conf": MAIN,
    "conf.d/bgp.conf": "protocol bgp isp from outer { neighbor 10.0.0.2 as 65002; }\n"
    "protocol bgp shut from outer { neighbor 10.0.1.2 as 65003; }\n",
    "conf.d/spare.conf": "protocol bgp backup from spare { neighbor 10.0.1.2 port 1179 as 65004; }",
    "links.conf": LINKS,
}


class Hub:
    def __init__(self, lab):
        self.lab, self.agent, self.bird = lab, lab.agents["D"], lab.birds["D"]
        self.folder = self.bird.saved_config.parent

    def save(self, name, text):
        file = self.folder / name
        file.parent.mkdir(exist_ok=True)
        file.write_text(text, encoding="latin-1")
        file.chmod(0o600)
        run(["chown", "bird", str(file)])

    def apply(self, **files):
        for name, text in {**FILES, **{f"{name}.conf": text for name, text in files.items()}}.items():
            self.save(name, text)
        assert "econfigur" in self.bird.birdc("configure")

    def start(self, **config):
        self.agent.configure("dm-spf", {**CONFIG, **config})
        self.agent.start()
        wait_until(self.agent.status, 20, "the agent")

    def raised(self, **config):
        self.start(**config)
        wait_until(lambda: row(self.agent, "to-E").get("state") == "changed", 60, "a change to be kept")
        assert self.cost == 20

    def await_row(self, key, value, name="to-E"):
        wait_until(lambda: row(self.agent, name).get(key) == value, 40, f"{key} to be {value}")

    def refusal(self):
        done = on_router(self.agent, "check", "--json")
        (found,) = [one for one in json.loads(done.stdout)["findings"] if one["check"] == "reconfigure"]
        assert done.returncode == (found["level"] == "problem")
        return found["text"] if done.returncode else None

    @property
    def cost(self):
        return cost(self.lab, "D", "to-E")

    @property
    def copies(self):
        return list(self.bird.socket.parent.glob(".trimtab*"))

    def states(self):
        return {words[0]: words[3] for words in map(str.split, self.bird.birdc("show protocols").splitlines()[2:])}

    def settings(self):
        return sorted(re.split(r"\n(?=Interface )", self.bird.birdc("show ospf interface").strip())[1:])


@pytest.fixture(scope="module")
def loaded():
    with open_lab(scenario(TRIANGLE, traffic=[traffic("DE", 13)], bird=["D", "E"])) as lab:
        hub, other = Hub(lab), lab.birds["E"]
        text = other.saved_config.read_text().replace('"to-D" {', f'"to-D" {{ authentication cryptographic; {PASSWORD}')
        bgp = "protocol bgp { local as 65002; neighbor 10.0.0.1 as 65001; ipv4 { import all; export none; }; }"
        other.saved_config.write_text(text + bgp, encoding="latin-1")
        other.birdc("configure")
        for name, text in {**FILES, "bird.conf": MAIN + "debug protocols { states, events };"}.items():
            hub.save(name, text)
        hub.bird.flags = ["-u", "bird", "-g", "bird"]
        hub.bird.restart()
        for name in "EI":
            lab.agents[name].configure("dm-spf", CONFIG)
            lab.agents[name].start()
        lab.start_traffic(1200)
        yield lab


@pytest.fixture
def hub(loaded):
    hub = Hub(loaded)
    hub.apply()
    wait_until(lambda: hub.bird.birdc("show ospf neighbors").count("Full") == 2, 40, "its neighbours")
    yield hub
    if hub.agent.process and hub.agent.process.poll() is None:
        hub.agent.stop()
    for file in (hub.agent.folder / "state").glob("*"):
        file.unlink()


def test_only_the_cost_changes_and_no_session_notices(hub):
    hub.apply(bird=MAIN.replace("log stderr all;", "log stderr all; debug protocols { states, events };"))
    hub.bird.birdc("disable shut")
    hub.bird.birdc("enable backup")
    wait_until(lambda: "Established" in hub.bird.birdc("show protocols isp"), 40, "the BGP session")
    states, settings, files = hub.states(), hub.settings(), {name: (hub.folder / name).read_bytes() for name in FILES}
    assert (states["shut"], states["backup"], states["isp"]) == ("down", "start", "up")
    log = hub.bird.folder / "bird.log"
    logged = len(log.read_text())
    hub.raised()
    assert hub.refusal() is None
    raised = [block.replace("Cost: 10", "Cost: 20") if "to-E" in block else block for block in settings]
    assert (hub.settings(), hub.states()) == (raised, states)
    (copy,) = hub.copies
    assert (copy.stat().st_mode & 0o777, copy.stat().st_uid) == (0o600, pwd.getpwnam("bird").pw_uid)
    assert "p#ss" not in hub.agent.log.read_text() + "".join(f.read_text() for f in hub.agent.folder.glob("state/*.j*"))
    assert hub.agent.stop() == 0
    assert (hub.settings(), hub.states(), hub.copies) == (settings, states, [])
    assert {name: (hub.folder / name).read_bytes() for name in FILES} == files
    news = log.read_text()[logged:]
    assert "Changing cost of to-E" in news
    assert not re.search(r"Restarting|Enabling|Disabling|changed state from Full|isp: State changed", news), news


def test_edits_that_are_saved_but_not_applied_are_never_loaded(hub):
    hub.save("conf.d/new.conf", "protocol static unwanted { ipv4; }")
    hub.start()
    hub.await_row("reason_code", "unwritable")
    assert "has edits that BIRD has not loaded" in row(hub.agent, "to-E")["reason"]
    assert "birdc configure" in hub.refusal()
    assert on_router(hub.agent, "drain", "to-I", "--force").returncode == 1
    assert (changes(hub.agent), cost(hub.lab, "I", "to-D")) == ([], 10)
    (hub.folder / "conf.d/new.conf").unlink()
    hub.bird.birdc("configure")
    hub.await_row("state", "changed")

    # The cost still goes back, even with no agent, and a later agent still knows of the edit.
    hub.save("links.conf", LINKS.replace("priority 3", "priority 9") + "oops")
    hub.agent.stop(signal.SIGKILL)
    assert json_on_router(hub.agent, "restore")["restored"] == ["to-E"]
    assert (hub.cost, "Priority: 9" in str(hub.settings())) == (10, False)
    hub.start()
    hub.await_row("reason_code", "unwritable")
    hub.save("links.conf", LINKS)
    hub.await_row("state", "changed")


def test_the_operators_configure_and_a_restart_are_noticed_and_a_new_cost_is_an_override(hub):
    hub.raised()
    for act, reason in ((lambda: hub.bird.birdc("configure"), "reloaded"), (hub.bird.restart, "restart")):
        count = len(changes(hub.agent))
        act()
        wait_until(lambda count=count: len(changes(hub.agent)) > count, 60, "the link to be relieved again")
        hub.await_row("state", "changed")
        assert reason in [event.reason for event in hub.agent.events()]
    assert "override" not in [event.kind for event in hub.agent.events()]
    hub.apply(bird=MAIN.replace("5 + 5", "15"))
    hub.await_row("state", "override")
    assert (hub.cost, row(hub.agent, "to-E")["baseline"]) == (15, 15)
    assert hub.agent.stop() == 0
    assert (hub.cost, hub.copies) == (15, [])


def test_a_trial_of_the_operators_is_not_confirmed_and_its_undo_makes_no_cost_of_ours_theirs(hub):
    hub.raised()
    hub.bird.birdc("configure timeout 15")
    hub.await_row("reason_code", "unwritable")
    assert "configure confirm" in row(hub.agent, "to-E")["reason"]
    wait_until(lambda: ("recovery", 20, 10) in changes(hub.agent), 40, "the cost that came back to be taken back")
    assert hub.agent.stop() == 0
    assert hub.cost == 10


def test_a_comment_gives_intent_as_soon_as_it_is_saved(hub):
    hub.raised()
    hub.save("links.conf", LINKS.replace("priority 3; };", "priority 3; };  # LTE, trimtab:never"))
    hub.await_row("intent", "barred", "to-I")
    await_cost(hub.lab, "D", "to-E", 10)
    hub.save("links.conf", "# trimtab:off\n" + LINKS)
    hub.await_row("state", "pinned")
    assert row(hub.agent, "to-I")["intent"] == "ordinary"


@pytest.mark.parametrize("case", ["another file", "time format", "folder pattern"])
def test_a_config_that_cannot_be_handled_is_refused_and_the_agent_only_measures(hub, case):
    if case == "another file":
        hub.save(
            "other.conf", MAIN.replace("5 + 5", "10").replace('"lo", "hosts" { stub;', '"lo", "hosts" { stub; cost 3;')
        )
        hub.bird.birdc('configure "/run/other.conf"')
    elif case == "time format":
        hub.apply(bird=MAIN + 'timeformat base "%H:%M";')
    else:
        hub.apply(bird=MAIN.replace("conf.d/*", "conf.?/*"))
    words = {
        "another file": "another config",
        "time format": "timeformat base",
        "folder pattern": "pattern for a folder",
    }
    hub.start()
    assert words[case] in hub.refusal()
    hub.await_row("reason_code", "unwritable")
    time.sleep(3)
    assert (row(hub.agent, "to-E")["congested"], changes(hub.agent), hub.copies) == (True, [], [])
    assert words[case] in on_router(hub.agent, "status").stdout


def test_a_controller_does_the_same_over_ssh(hub):
    manager, settings = Management(hub.lab), hub.settings()
    manager.start_dropbear("D")
    hub.bird.birdc("disable shut")
    peers = {"key_file": str(hub.agent.folder / "key")}
    manager.configure({**CONFIG, "policy": "dm-spf", "poll": "1s", "remote": {"D": manager.login("D")}, "peers": peers})
    said = subprocess.run(manager.command("check"), capture_output=True, text=True)
    assert (said.returncode, "accepts a copy" in said.stdout) == (0, True), said.stdout + said.stderr
    manager.start()
    await_cost(hub.lab, "D", "to-E", 20, 60)
    assert [copy.stat().st_mode & 0o777 for copy in hub.copies] == [0o600]
    assert hub.bird.birdc("show ospf neighbors").count("Full") == 2
    hub.save("links.conf", LINKS.replace("priority 3", "priority 9"))
    manager.process.terminate()
    assert manager.process.wait(30) == 0
    assert (hub.settings(), hub.states()["shut"]) == (settings, "down")
