"""What an agent costs a router while nothing is wrong. Needs root and strace."""

import os
import re
import subprocess
import time
from dataclasses import replace
from pathlib import Path

from bench.common import Run, table
from trimtab.lab.network import open_lab, open_labs
from trimtab.scenarios.model import load_scenario

_SECONDS = 60
_PROBES = 'oifname "to-E" udp dport 9734 ip dscp 0'  # reports are marked CS6
_ETHERNET = 14  # bytes
_TRACED = "execve,fork,vfork,clone,clone3,openat,write,pwrite64,writev,fsync,rename,renameat,renameat2"


def cpu_seconds(pid: int) -> float:
    """Of all its threads, those that have ended too."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def idle(run: Run) -> None:
    """an idle dm-spf agent with five peers and four probed links, on real FRR"""
    with open_lab(load_scenario("thesis")) as lab:
        lab.start_agents("dm-spf")
        process = lab.agents["D"].process
        assert process
        time.sleep(5)
        router = lab.routers["D"]
        router.run(
            "nft", f"table ip idle {{ chain out {{ type filter hook output priority 0; {_PROBES} counter; }}; }}"
        )
        before = cpu_seconds(process.pid)
        time.sleep(_SECONDS)
        run.at_most("percent of a core", 100 * (cpu_seconds(process.pid) - before) / _SECONDS, 1)
        counted = re.search(r"packets (\d+) bytes (\d+)", router.run("nft", "list table ip idle"))
        if not counted or not int(counted[1]):
            raise SystemExit("no probe was sent")
        bits = 8 * (int(counted[2]) + _ETHERNET * int(counted[1]))
        run.at_most("kbit/s of probes on one link, both ways", 2 * bits / _SECONDS / 1000, 5)
        run.at_most("megabytes resident", resident_megabytes(process.pid), 36.5)
        strace = ["timeout", "15", "strace", "-fy", "-e", f"trace={_TRACED},sendto", "-p", str(process.pid)]
        calls = subprocess.run(strace, capture_output=True, text=True).stderr.splitlines()
    if not any("sendto(" in call for call in calls):
        raise SystemExit(f"strace saw no poll: {calls[:2]}")
    spawns = [call for call in calls if re.search(r"execve|fork|clone", call) and "CLONE_THREAD" not in call]
    writes = [call for call in calls if re.search(r"write\w*\(\d+</|O_WRONLY|O_RDWR|fsync|rename", call)]
    run.at_most("processes spawned in 15 polls", sum("resumed" not in call for call in spawns), 0)
    run.at_most("writes to disk in 15 polls", len(writes), 0)


def bird_memory(run: Run) -> None:
    """the same agents on FRR and on BIRD, side by side, idle and then after a change"""
    on_frr = load_scenario("web-triangle")
    with open_labs([on_frr, replace(on_frr, bird=tuple(on_frr.routers))]) as labs:
        for lab in labs:
            lab.start_agents("dm-spf")
        pids = [process.pid for lab in labs if (process := lab.agents["D"].process)]
        before = list(map(cpu_seconds, pids))
        time.sleep(_SECONDS)
        shares = [100 * (cpu_seconds(pid) - was) / _SECONDS for pid, was in zip(pids, before, strict=True)]
        quiet = list(map(resident_megabytes, pids))
        for lab in labs:
            lab.start_tcp(_SECONDS)
        time.sleep(_SECONDS)
        if not all(any(event.kind == "change" for event in lab.agents["D"].events()) for lab in labs):
            raise SystemExit("an agent made no change")
        busy = list(map(resident_megabytes, pids))
    heading = ("Daemon", "Idle, per cent of a core", "Idle, MB", "After a change, MB")
    table(heading, zip(("FRR", "BIRD"), shares, quiet, busy, strict=True))
    run.at_most("memory on BIRD over that on FRR", max(quiet[1] / quiet[0], busy[1] / busy[0]), 1)
