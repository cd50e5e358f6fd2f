"""The lab leaves nothing behind, however it ends."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.labs import trimtab
from trimtab.lab.sandbox import run, running_labs, wait_until


def host_state():
    files = [path for top in ("/etc/frr", "/run/frr", "/var/tmp/frr") for path in Path(top).rglob("*")]
    return run(["ip", "route"]), run(["ip", "netns"]), run(["ip", "-br", "link"]), {f: f.stat().st_mtime for f in files}


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "crash"])
def test_nothing_is_left(how, tmp_path):
    file = tmp_path / "pair.toml"
    file.write_text('link = [{ between = ["A", "B"] }]\ntraffic = [{ from = "A", to = "B", rate = "1Mbit" }]\n')
    trimtab("lab", "clean")
    before = host_state()
    command = [sys.executable, "-m", "trimtab", "lab", "up", str(file), "--minutes", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as lab:
        assert "are up" in lab.stderr.readline()
        assert "to-B" in trimtab("lab", "exec", "A", "trimtab", "status").stdout
        spaces = [path.name for path in Path("/run/netns").glob(f"trimtab-{running_labs()[0].name}-*")]
        pids = [pid for name in spaces for pid in run(["ip", "netns", "pids", name]).split()]
        assert len(pids) >= 8
        lab.send_signal(how)
        lab.wait(30)
    assert trimtab("lab", "clean").stdout.split()[-1] == ("1" if how == signal.SIGKILL else "0")
    wait_until(lambda: not any(map(is_alive, pids)), 10, "the lab's processes to end")
    assert host_state() == before
