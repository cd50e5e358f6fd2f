"""One process and a hundred routers, every one real: FRR, dropbear and snmpd in a namespace."""

import time

from bench.common import Run
from bench.idle import cpu_seconds, resident_megabytes
from trimtab.lab.management import Management
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until
from trimtab.scenarios.model import Link, Scenario

_ROUTERS = 100
_SECONDS = 240


def hundred(run: Run) -> None:
    """100 real routers on a 5 s cycle"""
    names = [f"R{number}" for number in range(_ROUTERS)]
    pairs = [(n, (n - 1) // 3) for n in range(1, _ROUTERS)] + [(n, n - 1) for n in range(5, _ROUTERS, 3)]
    links = tuple(Link((names[a], names[b]), cost=(10,)) for a, b in pairs)
    with open_lab(Scenario(link=links, without_agent=tuple(names))) as lab:
        manager = Management(lab)
        (manager.folder / "community").write_text("benchmark")
        remote = {name: manager.login(name) for name in names}
        for number, name in enumerate(names):
            manager.start_dropbear(name)
            if number % 10:  # the others' counters come over SSH
                manager.start_snmpd(name, "rocommunity benchmark")
                remote[name]["snmp"] = {"community": {"file": "community"}}
        manager.configure({"remote": remote})
        manager.start()
        assert manager.process
        pid = manager.process.pid

        def ages() -> list[float]:
            routers = manager.ask("status").get("routers", {}).values()
            return [time.time() - (status["last_good_poll"] or 0) for status in routers] or [float("inf")]

        wait_until(lambda: max(ages()) < 6, 180, "every router to be polled", 2)
        time.sleep(60)  # every cache, and the allocator's arenas, fill
        began, cpu, memory, stalest = time.monotonic(), cpu_seconds(pid), [], 0.0
        while time.monotonic() - began < _SECONDS:
            time.sleep(4)
            memory.append(resident_megabytes(pid))
            stalest = max(stalest, *ages())
        print(
            f"{100 * (cpu_seconds(pid) - cpu) / _SECONDS:.0f}% of a core; {memory[0]:.0f} MB, then {memory[-1]:.0f} MB"
        )
    third = len(memory) // 3
    run.at_most("megabytes resident", max(memory), 200)
    run.at_most("growth from the middle third to the last", max(memory[-third:]) / max(memory[third:-third]), 1.01)
    run.at_most("seconds since a router's last good poll, at worst", stalest, 10)
