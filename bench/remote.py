"""One process and a hundred routers, every one real: FRR, dropbear and snmpd in a namespace."""

import time
from typing import Any

from bench.common import Run
from bench.idle import cpu_seconds, resident_megabytes
from trimtab.lab.management import Management
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.scenarios.model import Link, Scenario, Traffic

_ROUTERS = 100
_SECONDS = 300
_RATE = 3e6
# Each crosses one link, whose load SNMP reports. R1 has a second way to R4, through R5.
_STEADY = Traffic("R2", "R9", 0.5 * _RATE, flows=10)
_TOO_MUCH = Traffic("R1", "R4", 1.3 * _RATE, flows=64)


def _scenario() -> Scenario:
    """A tree of three branches a router, two of which are joined."""
    names = tuple(f"R{number}" for number in range(_ROUTERS))
    pairs = [(n, (n - 1) // 3) for n in range(1, _ROUTERS)] + [(n, n - 1) for n in range(5, _ROUTERS, 3)]
    links = tuple(Link((names[a], names[b]), _RATE, (10,)) for a, b in pairs)
    return Scenario(link=links, traffic=(_STEADY, _TOO_MUCH), without_agent=names)


def _start(manager: Management) -> None:
    scenario, remote = manager.lab.scenario, {}
    (manager.folder / "community").write_text("benchmark")
    for number, name in enumerate(scenario.routers):
        remote[name] = manager.login(name)
        manager.start_dropbear(name)
        if number % 10:  # the others' counters come over SSH
            manager.start_snmpd(name, "rocommunity benchmark")
            far = [end for link in scenario.link if name in link.between for end in link.between if end != name]
            remote[name]["snmp"] = {"community": {"file": "community"}}
            remote[name]["capacity"] = {f"to-{end}": f"{_RATE:.0f}bit" for end in far}
    manager.configure({"remote": remote})
    manager.start()


def _stalest(routers: dict[str, Any]) -> float:
    return max((time.time() - (status["last_good_poll"] or 0) for status in routers.values()), default=float("inf"))


def _link(routers: dict[str, Any], traffic: Traffic) -> Any:
    return next(row for row in routers[traffic.source]["interfaces"] if row["name"] == f"to-{traffic.target}")


def hundred(run: Run) -> None:
    """100 real routers on a 5 s cycle"""
    with open_lab(_scenario()) as lab:
        manager = Management(lab)
        before = lab.running_configs()
        lab.start_traffic(_SECONDS + 500, [_STEADY])
        _start(manager)
        assert manager.process
        pid, began = manager.process.pid, time.monotonic()

        def routers() -> dict[str, Any]:
            return dict(manager.ask("status").get("routers", {}))

        wait_until(lambda: _stalest(routers()) < 6, 120, "every router to be polled", 2)
        print(f"every router was polled after {time.monotonic() - began:.0f} s")

        load = lab.start_traffic(_SECONDS + 300, [_TOO_MUCH])
        began = time.monotonic()
        wait_until(lambda: _link(routers(), _TOO_MUCH)["cost"] != 10, 120, "the link to be relieved", 2)
        print(f"an overloaded link got another cost after {time.monotonic() - began:.0f} s")
        time.sleep(90)  # the change is verified; every cache, and the allocator's arenas, fill

        began, cpu, memory, stalest, error = time.monotonic(), cpu_seconds(pid), [], 0.0, 0.0
        while time.monotonic() - began < _SECONDS:
            time.sleep(4)
            now = routers()
            memory.append(resident_megabytes(pid))
            stalest = max(stalest, _stalest(now))
            error = max(error, abs((_link(now, _STEADY)["load_bps"] or 0) / _STEADY.rate - 1))
        share = (cpu_seconds(pid) - cpu) / (time.monotonic() - began)
        print(f"{share:.0%} of a core; {memory[0]:.1f} MB, then {memory[-1]:.1f} MB")
        loss = load.loss(30)
        manager.process.terminate()
        manager.process.wait(120)
        changed = sum(config != before[name] for name, config in lab.running_configs().items())
    third = len(memory) // 3
    run.at_most("megabytes resident", max(memory), 200)
    run.at_most("growth from the middle third to the last", max(memory[-third:]) / max(memory[third:-third]), 1.01)
    run.at_most("seconds since a router's last good poll, at worst", stalest, 10)
    run.at_most("error in one reading of a steady load by SNMP, at worst", error, 0.1)
    run.at_most("loss on the relieved link", loss, 0.01)
    run.at_most("routers whose config differs after the stop", changed, 0)
