"""Counters, queue drops and rates from the Linux kernel, without spawning anything."""

import array
import fcntl
import socket
import struct
from typing import NamedTuple

from trimtab.measure.counters import Counters, Reading
from trimtab.measure.discards import Discards, read_discards, read_strict_interfaces
from trimtab.measure.ipv6_bytes import Ipv6Bytes
from trimtab.measure.lower_link import lower_index
from trimtab.measure.netlink import Netlink, attributes, string

_GET_LINK, _GET_ADDRESS, _GET_QDISC, _GET_CLASS = 18, 22, 38, 42
_LINK = struct.Struct("=BxHiII")
_ADDRESS = struct.Struct("=BBBBI")
_TC = struct.Struct("=BxxxiIII")
_IFLA_NAME, _IFLA_LINKINFO, _IFLA_STATS64, _IFLA_CARRIER_CHANGES = 3, 18, 23, 35
_TCA_KIND, _TCA_OPTIONS, _TCA_STATS2 = 1, 2, 7
_TCA_STATS_QUEUE = 3
_TC_ROOT = 0xFFFFFFFF
_IFF_UP, _IFF_LOOPBACK = 1, 8
_SIOCETHTOOL, _ETHTOOL_GSET = 0x8946, 1
_SPEED_EVERY = 30  # reads; asking a real NIC may go down to its PHY


class _Queue(NamedTuple):
    handle: int = 0
    drops: int = 0
    backlog: int = 0
    rate: float | None = None


class KernelCounters:
    """The counters of the network namespace that we run in."""

    def __init__(self, *, with_discards: bool = True) -> None:
        self._with_discards = with_discards
        self._strict: frozenset[str] = frozenset()
        self._netlink = Netlink()
        self._speeds: dict[tuple[int, bytes], float | None] = {}
        self._lowers: dict[int, int] = {}  # by interface index; looked up as often as the speeds
        self._ipv6 = Ipv6Bytes()
        self._reads = 0

    def read(self) -> Reading:
        if self._with_discards and not self._reads % _SPEED_EVERY:
            self._strict = read_strict_interfaces()
        self._reads += 1
        known_speeds, self._speeds = self._speeds if self._reads % _SPEED_EVERY else {}, {}
        request = _ADDRESS.pack(socket.AF_INET, 0, 0, 0, 0)
        addressed = {_ADDRESS.unpack_from(body)[4] for body in self._netlink.dump(_GET_ADDRESS, request)}
        queues, latest_lowers = self._root_queues(), {}
        found, names, lowers = {}, {}, {}
        for body in list(self._netlink.dump(_GET_LINK, bytes(_LINK.size))):
            _, _, index, flags, _ = _LINK.unpack_from(body)
            if flags & _IFF_LOOPBACK or not flags & _IFF_UP:
                continue
            link = attributes(body, _LINK.size)
            name = string(link[_IFLA_NAME])
            _, packets, received, sent, _, _, _, dropped = struct.unpack_from("=8Q", link[_IFLA_STATS64])
            queue = queues.get(index, _Queue())
            negotiation = (index, link.get(_IFLA_CARRIER_CHANGES, b""))
            speed = known_speeds[negotiation] if negotiation in known_speeds else _link_speed(name)
            self._speeds[negotiation] = speed
            names[index] = name
            lowers[name] = self._lowers[index] if negotiation in known_speeds else lower_index(link, self._netlink)
            latest_lowers[index] = lowers[name]
            found[name] = Counters(
                identity=(index, queue.handle),
                sent_bytes=sent,
                sent_packets=packets,
                received_bytes=received,
                dropped_packets=dropped + queue.drops,
                queued_bytes=queue.backlog,
                shaper_rate=queue.rate,
                link_speed=speed,
                kind=string(attributes(link.get(_IFLA_LINKINFO, b"")).get(1, b"")),
                routed=index in addressed,
                has_strict_rp_filter=name in self._strict,
            )
        self._lowers = latest_lowers
        ipv6 = self._ipv6.read(found) if self._with_discards else {}
        for name, item in found.items():
            if lowers[name] in names or name in ipv6:
                found[name] = item._replace(lower=names.get(lowers[name], ""), ipv6_bytes=ipv6.get(name))
        return Reading(found, discards=read_discards() if self._with_discards else Discards())

    def close(self) -> None:
        self._netlink.close()

    def _root_queues(self) -> dict[int, _Queue]:
        """A root qdisc's drops include those of every qdisc below it."""
        queues = {}
        for body in list(self._netlink.dump(_GET_QDISC, bytes(_TC.size))):
            _, index, handle, parent, _ = _TC.unpack_from(body)
            if parent != _TC_ROOT:
                continue
            qdisc = attributes(body, _TC.size)
            stats = attributes(qdisc.get(_TCA_STATS2, b"")).get(_TCA_STATS_QUEUE, bytes(12))
            _, backlog, drops = struct.unpack_from("=3I", stats)
            kind = string(qdisc[_TCA_KIND])
            rate = self._htb_rate(index) if kind == "htb" else shaper_rate(kind, qdisc.get(_TCA_OPTIONS, b""))
            queues[index] = _Queue(handle, drops, backlog, rate or None)
        return queues

    def _htb_rate(self, index: int) -> float:
        """What the top classes may send together."""
        total = 0.0
        for body in self._netlink.dump(_GET_CLASS, _TC.pack(0, index, 0, 0, 0)):
            item = attributes(body, _TC.size)
            if _TC.unpack_from(body)[3] == _TC_ROOT and string(item[_TCA_KIND]) == "htb":
                total += _rate(attributes(item.get(_TCA_OPTIONS, b"")), wide=7, narrow=1, offset=20)
        return total


def shaper_rate(kind: str, options: bytes) -> float:
    """The bit/s that a classless qdisc lets through; 0 if it is no shaper."""
    if kind == "tbf":
        return _rate(attributes(options), wide=4, narrow=1, offset=8)
    if kind == "cake":
        return _rate(attributes(options), wide=2, narrow=-1, offset=0)
    return 0.0


def _rate(options: dict[int, bytes], wide: int, narrow: int, offset: int) -> float:
    """Rates are bytes a second: 64 bits in an attribute of their own, else 32 inside the parameters."""
    if wide in options:
        return 8.0 * int(struct.unpack_from("=Q", options[wide])[0])
    return 8.0 * int(struct.unpack_from("=I", options[narrow], offset)[0]) if narrow in options else 0.0


def _link_speed(name: str) -> float | None:
    # Unlike /sys, the ioctl answers for the network namespace that we are in.
    answer = array.array("B", struct.pack("=I", _ETHTOOL_GSET) + bytes(40))
    request = struct.pack("16sP", name.encode(), answer.buffer_info()[0]).ljust(40, b"\0")
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
            fcntl.ioctl(handle, _SIOCETHTOOL, request)
    except OSError:
        return None
    low, high = struct.unpack_from("=H14xH", answer, 12)
    megabits = high << 16 | low
    return None if megabits in (0, 0xFFFF, 0xFFFFFFFF) else megabits * 1e6
