import json
import subprocess
import sys

from trimtab import settings
from trimtab.lab.sandbox import wait_until
from trimtab.router.frr.dialect import Dialect
from trimtab.scenarios.model import Scenario, Traffic

# The paper's hour-long scenarios, and the guard's patience, shrunk to seconds.
QUICK = {
    "poll": "250ms",
    "measure": {"window": "6s", "sustain": "2s"},
    "guard": {"hold_down": "2s", "quiet": "1s", "verify": "2s", "flap_pause": "1s", "longest_pause": "1s"},
}


def scenario(links, **more):
    """Links as tables, or as ("AB", cost, Mbit/s)."""
    rows = [{"between": list(k[0]), "cost": k[1], "rate": f"{k[2]}Mbit"} if isinstance(k, tuple) else k for k in links]
    return settings.build(Scenario, {"link": rows, **more}, "test")


def flow(ends, megabits):
    return Traffic(ends[0], ends[1], megabits * 1e6)


def is_recent_frr(router):
    """From 8.0, ospfd has `maximum-paths` and prints its database as JSON."""
    return Dialect.of(router.vtysh("show version")).json_database


def open_vty(router, password, enable_password):
    """Restarts ospfd with its own vty on port 2604."""
    router.kill_daemon("ospfd")
    router.start_daemon("ospfd", "-P", "2604", "-A", "127.0.0.1")
    router.run("vtysh", "-b")
    router.vtysh("configure terminal", f"password {password}", f"enable password {enable_password}")


def cost(lab, router, name):
    return next(item.cost for item in lab.view(router).interfaces if item.name == name)


def await_cost(lab, router, name, value, seconds=40):
    wait_until(lambda: cost(lab, router, name) == value, seconds, f"cost {value} on {router} {name}")


def row(agent, name):
    return next((item for item in (agent.status() or {}).get("interfaces", []) if item["name"] == name), {})


def changes(agent):
    return [(event.reason, event.old_cost, event.new_cost) for event in agent.events() if event.kind == "change"]


def has_kept_a_change(agent):
    return any(event.reason == "kept" for event in agent.events())


def await_end_of_trial(agent, name):
    """For web traffic, whose backlog can outlast a trial. The cost then stays too, but as `off-forecast`."""
    wait_until(lambda: row(agent, name).get("state") == "changed", 90, f"the cost of {name} to pass its trial")


def await_changes(agent, *expected):
    """A change is in the history only once it has been read back, a moment after the router shows it."""
    wait_until(lambda: len(changes(agent)) >= len(expected), 10, f"{len(expected)} changes in the history")
    assert changes(agent) == list(expected)


def on_router(agent, *words):
    """A trimtab command, run as the router's operator would."""
    return subprocess.run([*agent.router.prefix, *agent.command(*words)], capture_output=True, text=True, timeout=60)


def json_on_router(agent, *words):
    done = on_router(agent, *words, "--json")
    assert done.stdout, done.stderr
    return json.loads(done.stdout)


def fetch(router, path, method="GET"):
    """Status code and body from the agent's HTTP port on that router."""
    code = (
        "import http.client, sys; c = http.client.HTTPConnection('127.0.0.1', 9734, timeout=5); "
        "c.request(*sys.argv[1:]); r = c.getresponse(); print(r.status); sys.stdout.write(r.read().decode())"
    )
    status, _, body = router.run(sys.executable, "-c", code, method, path).partition("\n")
    return int(status), body


def trimtab(*words, **options):
    return subprocess.run([sys.executable, "-m", "trimtab", *words], capture_output=True, text=True, **options)
