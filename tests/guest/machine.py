"""A machine under QEMU that takes the place of a lab's router D.

D's namespace keeps only bridges, which join each of its links to one of the guest's network cards. QEMU, SSH and
Ansible run in that namespace too, so nothing has a route out.
"""

import json
import shlex
import subprocess

from trimtab.errors import TrimtabError
from trimtab.lab.frr import frr_config
from trimtab.lab.sandbox import namespace, run, wait_until
from trimtab.scenarios.addressing import hosts_subnet, link_ends, router_id

ADDRESS = "10.200.0.2"
CARDS = ("manage", "to-E", "to-I", "hosts")
BOOT_SECONDS = 600


class Machine:
    """What the guests share. A subclass gives `login`, the words that run a shell script from standard input."""

    def __init__(self, lab):
        self.lab, self.process = lab, None
        self.prefix = ["ip", "netns", "exec", namespace(lab.sandbox.folder, "D")]
        self.console = lab.sandbox.folder / "console.log"
        for daemon in ("ospfd", "zebra"):
            lab.routers["D"].kill_daemon(daemon)
        lines = ["address flush dev lo scope global"]
        for card in CARDS:
            lines += [f"tuntap add tap-{card} mode tap", f"link set tap-{card} up"]
        for card in CARDS[1:]:
            lines += [f"link add br-{card} up type bridge mcast_snooping 0", f"address flush dev {card}"]
            lines += [f"link set {port} master br-{card}" for port in (card, f"tap-{card}")]
        run([*self.prefix, "ip", "-batch", "-"], "\n".join([*lines, "address add 10.200.0.1/24 dev tap-manage"]))
        for card in ("to-E", "to-I"):  # the guest shapes its own links
            run([*self.prefix, "tc", "qdisc", "del", "dev", card, "root"])

    def network_script(self):
        """Gives the cards D's names, addresses and rates."""
        scenario = self.lab.scenario
        lines = [f"ip link set eth{number} name {card}; ip link set {card} up" for number, card in enumerate(CARDS)]
        addresses = {"manage": f"{ADDRESS}/24", "lo": f"{router_id(scenario, 'D')}/32"}
        addresses["hosts"] = f"{hosts_subnet(scenario, 'D')}.1/24"
        for end in (end for end in link_ends(scenario) if end.router == "D"):
            addresses[end.name] = f"{end.address}/{end.prefix_length}"
            lines.append(f"tc qdisc add dev {end.name} root cake bandwidth {end.link.rate:.0f}bit")
        lines += [f"ip address add {address} dev {card}" for card, address in addresses.items()]
        return "\n".join([*lines, "ip link set lo up", "echo 1 >/proc/sys/net/ipv4/ip_forward", ""])

    def frr_config(self):
        return frr_config(self.lab.scenario, "D")

    def start(self, *qemu):
        words = ["-accel", "tcg", "-smp", "1", "-nodefaults", "-display", "none", "-serial", f"file:{self.console}"]
        for number, card in enumerate(CARDS):
            words += ["-netdev", f"tap,id={card},ifname=tap-{card},script=no,downscript=no"]
            slot = f"addr=0x15.{number},multifunction=on"  # one for all, since the MIPS board has only four
            words += ["-device", f"virtio-net-pci,netdev={card},mac=52:54:00:00:00:0{number},romfile=,{slot}"]
        log = self.lab.sandbox.folder / "qemu.log"
        self.process = self.lab.sandbox.spawn([*self.prefix, *map(str, qemu), *words, "-device", "virtio-rng-pci"], log)
        try:
            wait_until(lambda: self.process.poll() is not None or self.boot_id(), BOOT_SECONDS, "the guest", 2)
        except TrimtabError as error:
            raise AssertionError(f"{error}\n{self.console.read_text(errors='replace')[-3000:]}") from None
        assert self.process.poll() is None, log.read_text()

    def boot_id(self):
        """Empty while the guest does not answer."""
        done = self.attempt("cat /proc/sys/kernel/random/boot_id")
        return "" if done.returncode else done.stdout

    def attempt(self, script, seconds=600):
        return subprocess.run(
            [*self.prefix, *self.login()], input=script + "\n", capture_output=True, text=True, timeout=seconds
        )

    def run(self, script):
        done = self.attempt(f"set -e\n{script}")
        assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"
        return done.stdout

    def write(self, path, text):
        self.run(f"printf %s {shlex.quote(text)} >{path}")

    def fetch(self, path):
        """From the agent's HTTP port; empty if it does not answer."""
        command = [*self.prefix, "timeout", "20", "busybox", "wget", "-qO-", f"http://{ADDRESS}:9734{path}"]
        return subprocess.run(command, capture_output=True, text=True).stdout

    def status(self):
        return json.loads(self.fetch("/status") or "{}")

    def row(self, name):
        return next((row for row in self.status().get("interfaces", []) if row["name"] == name), {})

    def findings(self):
        """The running agent's, by check."""
        return {finding["check"]: finding for finding in self.status().get("findings", [])}

    def await_peers(self):
        def hears_all():
            status = self.status()
            return status.get("healthy") and [area["reporting"] for area in status["areas"]] == [3]

        wait_until(hears_all, 300, "the guest's agent to hear the other two", 1)

    def advertised_cost(self):
        """Of the link to E, as E sees it; None while that adjacency is down."""
        (area,) = self.lab.view("E").network.areas.values()
        return next((cost for link, cost in area.costs.items() if link.address == "10.0.0.1"), None)

    def await_cost(self, cost, seconds=240):
        wait_until(lambda: self.advertised_cost() == cost, seconds, f"cost {cost} on the guest's link to E", 0.5)
