"""How long traffic is lost when a link fails, on real FRR."""

import re
import time
from dataclasses import replace

from bench.common import Run, table
from trimtab.lab.network import Lab, open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.scenarios.model import load_scenario

_DEFAULT = ("no ip ospf dead-interval", "no ip ospf hello-interval")
_SETTINGS = {
    "default timers (hello 10 s, dead 40 s)": _DEFAULT,
    "hello 1 s, dead 4 s": ("ip ospf hello-interval 1", "ip ospf dead-interval 4"),
    "hello 250 ms, dead 1 s": ("ip ospf dead-interval minimal hello-multiplier 4",),
    "default timers and BFD": (*_DEFAULT, "ip ospf bfd"),
}
_SILENCE = "table ip cut { chain cut { type filter hook prerouting priority -500; iifname %s drop; }; }"


def _outage(lab: Lab, silent: bool) -> float:
    """In seconds: the packets that the receiver missed, over the rate at which they come."""
    d, e = lab.routers["D"], lab.routers["E"]
    wait_until(lambda: re.search(r"dev to-E", d.run("ip", "route", "get", "10.100.2.2")), 90, "the direct path")
    time.sleep(6)  # so that SPF's hold time has run down
    load = lab.start_traffic(90)
    load.wait(2)
    rate, began = load.streams[0].count().last(1)[1], load.seconds()
    for router, name in ((e, "to-D"), (d, "to-E")) if silent else ():
        router.run("nft", _SILENCE % name)
    if not silent:
        e.run("ip", "link", "set", "to-D", "down")
    # For a moment there may be no route at all, which "ip route get" would take for an error.
    wait_until(lambda: "to-I" in d.run("ip", "route", "show", "match", "10.100.2.2"), 60, "the detour")
    load.wait(3)
    lost = load.streams[0].count().last(load.seconds() - began)[0]
    load.stop()
    for router in (d, e):
        router.run("nft", "flush ruleset")
    e.run("ip", "link", "set", "to-D", "up")
    return lost / rate


def failover(run: Run) -> None:
    """traffic lost to a link failure, by FRR's timers"""
    model, rows = load_scenario("qos-room"), []
    for title, lines in _SETTINGS.items():
        with open_lab(replace(model, traffic=(replace(model.traffic[0], flows=1),))) as lab:
            for name, far in ("DE", "ED"):
                lab.routers[name].start_daemon("bfdd")
                lab.routers[name].vtysh("configure terminal", f"interface to-{far}", *lines)
            rows.append((title, _outage(lab, silent=True), _outage(lab, silent=False)))
    table(("Setting", "Carrier stays up", "Carrier lost"), [(t, f"{a:.1f} s", f"{b:.2f} s") for t, a, b in rows])
    run.at_most("BFD's outage over that of the default timers", rows[-1][1] / rows[0][1], 0.1)
