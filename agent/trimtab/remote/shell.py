"""A login that lands in a shell: vtysh and the kernel's counters, by exec channels."""

import math
import re
import shlex
import time
from collections.abc import Sequence
from pathlib import Path

from trimtab.errors import RouterError
from trimtab.measure.counters import Counters, Reading
from trimtab.measure.discards import COUNTER_FILES, RP_FILTER_FILES, parse_discards, parse_strict_interfaces
from trimtab.measure.ipv6_bytes import IPV6_FILES, parse_ipv6_bytes
from trimtab.measure.qdiscs import drops_after_accepting, root_of, shaper_of
from trimtab.measure.shaper_rate import ETHERNET_HEADER, ShapedLink, ShaperRates
from trimtab.measure.stacking import with_members
from trimtab.remote import tc_text
from trimtab.remote.kept_vtysh import KeptVtysh
from trimtab.remote.ssh import Ssh
from trimtab.remote.totals import Totals
from trimtab.remote.uptime import Uptime
from trimtab.router.transport import VTYSH_ENVIRONMENT, Vtysh, startup_files

_PATH = "PATH=$PATH:/usr/sbin:/sbin"
# Only what a 2010 busybox has. Without tc or ip there is less to go on, but enough.
_COUNTERS = f"""{_PATH}; cat /proc/uptime /proc/net/dev || exit; exec 2>/dev/null
cat {" ".join(COUNTER_FILES)}
echo '#'; {tc_text.COMMANDS}
echo '#'; grep . /sys/class/net/*/ifindex /sys/class/net/*/speed {RP_FILTER_FILES}
grep -H . /sys/class/net/*/mtu /sys/class/net/*/type /sys/class/net/*/bonding_slave/*stat*
grep DEVTYPE /sys/class/net/*/uevent; ls -d /sys/class/net/*/lower_*; grep -HE '^Ip6(In|Out)[ORF]' {IPV6_FILES}
echo '#'; ip -o -4 address; true"""
# Hanging up does not end a vtysh that waits for a stuck ospfd, and one more at each poll would fill the router.
_TIME_LIMIT = "job=$!; (sleep {}; kill $job) >/dev/null 2>&1 & wait $job; code=$?; kill $! 2>/dev/null; exit $code"
_ETHERNET = 1


def _command(argv: Sequence[str]) -> str:
    return " ".join([_PATH, *(f"{name}={value}" for name, value in VTYSH_ENVIRONMENT.items()), shlex.join(argv)])


class ShellVtysh(Vtysh):
    def __init__(self, ssh: Ssh, program: Sequence[str], sockets: Sequence[Path], daemon: str = "ospfd") -> None:
        super().__init__(program, sockets[0], ssh.timeout, daemon=daemon)
        self.ssh, self._sockets, self._life = ssh, sockets, ""
        self._kept = KeptVtysh(ssh, _command(self._program))

    def show(self, command: str) -> str:
        # The ledger must know which run of ospfd a config is from, and only a shell of its own tells that.
        if command == "show running-config":
            return super().show(command)
        if not (answer := self._kept.show(command)):
            answer = super().show(command)
            self._kept.start()
        return answer

    def life(self) -> str:
        return self._life

    def startup_config(self) -> str | None:
        files = [shlex.quote(str(file)) for path in self._sockets for file in startup_files(path)]
        try:
            status, text, _ = self.ssh.run(" || ".join([*(f"cat {file}" for file in files), "false"]))
        except RouterError:
            return None
        return None if status else text

    def close(self) -> None:
        self.ssh.close()

    def _execute(self, argv: Sequence[str]) -> tuple[int, str, str]:
        sockets = shlex.join(map(str, self._sockets))
        pids = shlex.join(str(path.with_suffix(".pid")) for path in self._sockets)
        life = f"echo life $(exec 2>/dev/null; ls -i {sockets}; cat {pids} /proc/sys/kernel/random/boot_id)"
        limit = _TIME_LIMIT.format(math.ceil(self.ssh.timeout) + 1)
        status, output, errors = self.ssh.run(f"{life}; {_command(argv)} & {limit}")
        found = re.search(r"^life\b(.*)\n", output, re.MULTILINE)
        if not found:
            raise RouterError(f"the login on {self.ssh.host} does not land in a shell; set ssh.lands_in")
        self._life = found[1].strip() if ".vty" in found[1] else ""
        return status, output[found.end() :], errors


class ShellCounters:
    def __init__(self, ssh: Ssh) -> None:
        self.ssh = ssh
        self._totals, self._uptime = Totals(), Uptime()
        self._shaper_rates = ShaperRates()

    def read(self) -> Reading:
        asked = time.monotonic()
        try:
            status, text, _ = self.ssh.run(_COUNTERS)
            uptime, counters = parse_counters(text if not status else "", self._shaper_rates)
        except RouterError as error:
            raise OSError(str(error)) from None
        rebooted = self._uptime.update(uptime, asked, time.monotonic())
        at = self._uptime.read_at  # so that a slow reply is no change of load
        return Reading(self._totals.update(counters, at, rebooted=rebooted), at, discards=parse_discards(text))

    def close(self) -> None:
        self.ssh.close()


def parse_counters(text: str, shaper_rates: ShaperRates | None = None) -> tuple[float, dict[str, Counters]]:
    uptime = re.search(r"^(\d+\.\d+) ", text, re.MULTILINE)
    parts = re.split(r"^#\n", text, flags=re.MULTILINE)
    if not uptime or len(parts) != 4:
        raise OSError("the router's shell did not print /proc/uptime and /proc/net/dev")
    devices, qdiscs, sysfs, addresses = parts
    devices = devices.partition("\nIp:")[0]  # the kernel's own counters follow, in rows of much the same shape
    queues = tc_text.parse_qdiscs(qdiscs)
    facts = {(name, key): int(n) for name, key, n in re.findall(r"net/([^/\s]+)/(\w+):(\d+)$", sysfs, re.MULTILINE)}
    routed = set(re.findall(r"^\d+: (\S+)", addresses, re.MULTILINE))
    kinds = dict(re.findall(r"net/([^/\s]+)/uevent:DEVTYPE=(\w+)", sysfs))
    lowers = dict(re.findall(r"net/([^/\s]+)/lower_(\S+)", sysfs))
    ipv6 = parse_ipv6_bytes(sysfs)
    strict = parse_strict_interfaces(sysfs)
    found, shaped = {}, {}
    for name, numbers in re.findall(r"^ *(\S+):((?: *\d+ ){15} *\d+)", devices, re.MULTILINE):
        columns, speed = list(map(int, numbers.split())), facts.get((name, "speed"), 0)
        queue, shaper = root_of(queues.get(name, [])), shaper_of(queues.get(name, []))
        header = ETHERNET_HEADER if facts.get((name, "type"), _ETHERNET) == _ETHERNET else 0
        shaped[name] = ShapedLink(shaper, columns[8], columns[9], facts.get((name, "mtu"), 1500), header)
        found[name] = Counters(
            identity=(facts.get((name, "ifindex")), queue and queue.handle),
            sent_bytes=columns[8],
            sent_packets=columns[9],
            received_bytes=columns[0],
            dropped_packets=columns[11] + (queue.drops if queue else 0),
            queued_bytes=queue.backlog if queue else 0,
            link_speed=speed * 1e6 if 0 < speed < 2**31 and speed != 0xFFFF else None,
            routed=name in routed or not routed,
            hides_drops=not queue,
            has_strict_rp_filter=name in strict,
            kind=kinds.get(name, ""),
            # The kernel lists a bridge's ports and a bond's members under it too.
            lower="" if kinds.get(name) in ("bridge", "bond") else lowers.get(name, ""),
            ipv6_bytes=ipv6.get(name),
            queue_warning=shaper.warning,
            drops_after_accepting=drops_after_accepting(queues.get(name, [])),
        )
    for name, rate in (shaper_rates or ShaperRates()).update(shaped, float(uptime[1])).items():
        found[name] = found[name]._replace(shaper_rate=rate or None)
    sending = found.keys() & re.findall(r"net/([^/\s]+)/bonding_slave/state:active", sysfs)
    sending -= set(re.findall(r"net/([^/\s]+)/bonding_slave/mii_status:(?!up)", sysfs))
    for bond in [name for name in found if kinds.get(name) == "bond"]:
        members = sorted(sending.intersection(re.findall(rf"net/{re.escape(bond)}/lower_(\S+)", sysfs)))
        drops = sum(queue.drops for name in members if (queue := root_of(queues.get(name, []))))
        found[bond] = with_members(found[bond], [found[name] for name in members], drops)
    found.pop("lo", None)
    return float(uptime[1]), found
