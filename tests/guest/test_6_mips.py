"""The bundle on a 32-bit processor, started by the command of its OpenWrt init script."""

import re
import sys
from pathlib import Path

from tests.guest.conftest import start_other_agents, triangle
from tests.guest.machine import ADDRESS
from tests.guest.mips import MipsGuest
from tests.support.openwrt import ROLE, ROOT
from trimtab.lab.agents import as_toml
from trimtab.lab.endpoints import host_of
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import namespace, run, wait_until

# The emulated board is too slow for the default poll of a second while it forwards.
CONFIG = {
    "poll": "3s",
    "state_dir": "/etc/trimtab/state",
    "peers": {"key_file": "key"},
    "http": {"listen": f"{ADDRESS}:9734"},
}
PER_SECOND = 228  # packets; 1.9 Mbit/s


def on_hosts(lab, router):
    return ["ip", "netns", "exec", namespace(lab.sandbox.folder, host_of(router))]


def arriving(lab):
    """Packets a second at the hosts behind E."""
    reading = "date +%s.%N; cat /sys/class/net/eth0/statistics/rx_packets"
    began, before, ended, after = map(
        float, run([*on_hosts(lab, "E"), "sh", "-c", f"{reading}; sleep 5; {reading}"]).split()
    )
    return (after - before) / (ended - began)


def test_it_outlasts_reloads_during_its_start_relieves_a_link_and_logs_at_the_right_level(tmp_path):
    (command,) = re.findall(r"procd_set_param command (.*)", (ROLE / "files/trimtab.init").read_text())
    with open_lab(triangle()) as lab:
        files = {
            "usr/bin/trimtab": (ROOT / "dist/trimtab.pyz").read_bytes(),
            "etc/trimtab/trimtab.toml": as_toml(CONFIG),
            "etc/trimtab/key": (lab.agents["E"].folder / "key").read_text(),
        }
        guest = MipsGuest(lab, tmp_path, files)
        start_other_agents(lab, "predictive")
        assert guest.run("uname -m; python3 -c 'import sys; print(sys.maxsize.bit_length())'") == "mips\n31\n"
        pid = int(
            guest.run(f"{command} >/tmp/output 2>&1 & for n in 1 2 3 4 5 6; do sleep 1; kill -HUP $!; done; echo $!")
        )
        guest.await_peers()
        assert guest.row("to-E")["nominal_capacity_bps"] == 1.5e6

        # iperf3 opens its flows one round trip at a time, which takes too long through this board.
        words = [
            sys.executable,
            str(Path(__file__).with_name("sender.py")),
            "10.100.2.2",
            str(PER_SECOND),
            "1000",
            "400",
        ]
        lab.sandbox.spawn([*on_hosts(lab, "D"), *words], tmp_path / "sender.log")
        guest.await_cost(20)
        wait_until(lambda: arriving(lab) > 0.98 * PER_SECOND, 60, "the loss to end")
        resident = int(guest.run(f"grep VmRSS /proc/{pid}/status").split()[1])
        print(f"resident memory: {resident} KiB")
        assert resident < 64000  # what the role asks a router to have free
        assert not any(guest.status()["errors"].values())

        guest.run(f"kill {pid}")
        guest.await_cost(10, 60)
        assert re.search(r"daemon\.info trimtab\[\d+\]: INFO to-E: cost 10 -> 20", guest.run("cat /var/log/messages"))
        assert guest.run("cat /tmp/output") == ""
