"""The kernel's counters of a remote router whose login lands in a shell."""

import re
import time
from collections.abc import Mapping

from trimtab.errors import RouterError
from trimtab.measure.capacity.shaper_rate import ETHERNET_HEADER, ShapedLink, ShaperRates
from trimtab.measure.counters import Counters, Reading
from trimtab.measure.discards import COUNTER_FILES, RP_FILTER_FILES, parse_discards, parse_strict_interfaces
from trimtab.measure.linux.ipv6_bytes import IPV6_FILES, parse_ipv6_bytes
from trimtab.measure.qdiscs import Qdisc, drops_after_accepting, root_of, shaper_of
from trimtab.measure.stacking import with_members
from trimtab.remote import tc_text
from trimtab.remote.totals import Totals
from trimtab.remote.uptime import Uptime
from trimtab.router.daemon import PATH
from trimtab.router.ssh import Ssh

# Prints four parts with a line of `#` between: /proc, tc, /sys and the addresses. It needs only what a 2010 busybox
# has. Without tc or ip those parts are empty, and the rest is still usable.
_COUNTERS = f"""{PATH}; cat /proc/uptime /proc/net/dev || exit; exec 2>/dev/null
cat {" ".join(COUNTER_FILES)}
echo '#'; {tc_text.COMMANDS}
echo '#'; grep . /sys/class/net/*/ifindex /sys/class/net/*/speed {RP_FILTER_FILES}
grep -H . /sys/class/net/*/mtu /sys/class/net/*/type /sys/class/net/*/bonding_slave/*stat*
grep DEVTYPE /sys/class/net/*/uevent; ls -d /sys/class/net/*/lower_*; grep -HE '^Ip6(In|Out)[ORF]' {IPV6_FILES}
echo '#'; ip -o -4 address; true"""
_NO_COUNTERS = "the router's shell did not print /proc/uptime and /proc/net/dev"
_ARPHRD_ETHER = 1  # an interface's type in /sys
_DEFAULT_MTU = 1500
_RECEIVED_BYTES, _SENT_BYTES, _SENT_PACKETS, _SENT_DROPS = 0, 8, 9, 11  # columns of /proc/net/dev


class ShellCounters:
    """Reads a remote router's counters from /proc, /sys and tc, with one shell command."""

    def __init__(self, ssh: Ssh) -> None:
        self.ssh = ssh
        self._totals = Totals()
        self._uptime = Uptime()
        self._shaper_rates = ShaperRates()

    def read(self) -> Reading:
        asked = time.monotonic()
        try:
            status, text, _ = self.ssh.run(_COUNTERS)
        except RouterError as error:
            raise OSError(str(error)) from None
        if status:
            raise OSError(_NO_COUNTERS)
        uptime, counters = parse_counters(text, self._shaper_rates)
        rebooted = self._uptime.update(uptime, asked, time.monotonic())
        at = self._uptime.read_at  # by the router's clock, so that a slow reply does not look like a change of load
        return Reading(self._totals.update(counters, at, rebooted=rebooted), at, discards=parse_discards(text))

    def close(self) -> None:
        self.ssh.close()


class _Sysfs:
    """What the /sys part of the shell's output says of each interface."""

    def __init__(self, text: str) -> None:
        self._text = text
        rows = re.findall(r"net/([^/\s]+)/(\w+):(\d+)$", text, re.MULTILINE)
        self.numbers = {(name, file): int(value) for name, file, value in rows}
        self.kinds: dict[str, str] = dict(re.findall(r"net/([^/\s]+)/uevent:DEVTYPE=(\w+)", text))
        self._lowers: dict[str, str] = dict(re.findall(r"net/([^/\s]+)/lower_(\S+)", text))

    def speed(self, name: str) -> float | None:
        """In bit/s. An unknown speed is shown as -1, which some kernels print as 16 or 32 unsigned bits."""
        megabits = self.numbers.get((name, "speed"), 0)
        if 0 < megabits < 2**31 and megabits != 0xFFFF:
            return megabits * 1e6
        return None

    def mtu(self, name: str) -> int:
        return self.numbers.get((name, "mtu"), _DEFAULT_MTU)

    def link_header(self, name: str) -> int:
        """In bytes."""
        hardware = self.numbers.get((name, "type"), _ARPHRD_ETHER)
        return ETHERNET_HEADER if hardware == _ARPHRD_ETHER else 0

    def lower(self, name: str) -> str:
        """The interface that this one runs over, or an empty string."""
        if self.kinds.get(name) in ("bridge", "bond"):  # the kernel lists their ports and members in the same way
            return ""
        return self._lowers.get(name, "")

    def sending_members(self, bond: str) -> set[str]:
        members = set(re.findall(rf"net/{re.escape(bond)}/lower_(\S+)", self._text))
        active = set(re.findall(r"net/([^/\s]+)/bonding_slave/state:active", self._text))
        down = set(re.findall(r"net/([^/\s]+)/bonding_slave/mii_status:(?!up)", self._text))
        return (members & active) - down


def parse_counters(text: str, shaper_rates: ShaperRates | None = None) -> tuple[float, dict[str, Counters]]:
    """The router's uptime in seconds, and its counters by interface name, from what _COUNTERS printed.

    Pass the same `shaper_rates` each time, so that the rates follow the traffic. Raises OSError.
    """
    uptime_match = re.search(r"^(\d+\.\d+) ", text, re.MULTILINE)
    parts = re.split(r"^#\n", text, flags=re.MULTILINE)
    if not uptime_match or len(parts) != 4:
        raise OSError(_NO_COUNTERS)
    uptime = float(uptime_match[1])
    proc_part, tc_part, sysfs_part, address_part = parts
    qdiscs = tc_text.parse_qdiscs(tc_part)
    ingress_shapers = tc_text.parse_ingress_shapers(tc_part)
    sysfs = _Sysfs(sysfs_part)
    ipv6 = parse_ipv6_bytes(sysfs_part)
    strict = parse_strict_interfaces(sysfs_part)
    addressed = set(re.findall(r"^\d+: (\S+)", address_part, re.MULTILINE))

    found: dict[str, Counters] = {}
    shaped: dict[str, ShapedLink] = {}
    for name, columns in _device_rows(proc_part):
        own_qdiscs = qdiscs.get(name, [])
        root = root_of(own_qdiscs)
        shaper = shaper_of(own_qdiscs)
        sent_bytes = columns[_SENT_BYTES]
        sent_packets = columns[_SENT_PACKETS]
        queue_drops = root.drops if root else 0
        shaped[name] = ShapedLink(shaper, sent_bytes, sent_packets, sysfs.mtu(name), sysfs.link_header(name))
        found[name] = Counters(
            identity=(sysfs.numbers.get((name, "ifindex")), root and root.handle),
            sent_bytes=sent_bytes,
            sent_packets=sent_packets,
            received_bytes=columns[_RECEIVED_BYTES],
            dropped_packets=columns[_SENT_DROPS] + queue_drops,
            queued_bytes=root.backlog if root else 0,
            link_speed=sysfs.speed(name),
            routed=name in addressed or not addressed,  # without `ip`, every interface is taken to have an address
            hides_drops=not root,
            has_strict_rp_filter=name in strict,
            kind=sysfs.kinds.get(name, ""),
            lower=sysfs.lower(name),
            ipv6_bytes=ipv6.get(name),
            queue_warning=shaper.warning,
            drops_after_accepting=drops_after_accepting(own_qdiscs),
            ingress_shaper=ingress_shapers.get(name, ""),
        )
    shaper_rates = shaper_rates or ShaperRates()
    for name, rate in shaper_rates.update(shaped, uptime).items():
        found[name] = found[name]._replace(shaper_rate=rate or None)
    _add_members_to_bonds(found, sysfs, qdiscs)
    found.pop("lo", None)
    return uptime, found


def _device_rows(proc_part: str) -> list[tuple[str, list[int]]]:
    """Each interface's name and its sixteen columns in /proc/net/dev."""
    devices = proc_part.partition("\nIp:")[0]  # the kernel's own counters follow, in rows of much the same shape
    rows = re.findall(r"^ *(\S+):((?: *\d+ ){15} *\d+)", devices, re.MULTILINE)
    return [(name, list(map(int, numbers.split()))) for name, numbers in rows]


def _add_members_to_bonds(found: dict[str, Counters], sysfs: _Sysfs, qdiscs: Mapping[str, list[Qdisc]]) -> None:
    """Gives each bond in `found` the queues of its sending members."""
    bonds = [name for name in found if sysfs.kinds.get(name) == "bond"]
    for bond in bonds:
        members = sorted(found.keys() & sysfs.sending_members(bond))
        roots = [root_of(qdiscs.get(name, [])) for name in members]
        drops = sum(root.drops for root in roots if root)
        found[bond] = with_members(found[bond], [found[name] for name in members], drops)
