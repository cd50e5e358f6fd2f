"""Counters, queue drops and rates from the Linux kernel, without spawning anything."""

import array
import fcntl
import socket
import struct
import time

from trimtab.measure.counters import Counters, Reading
from trimtab.measure.discards import Discards, read_discards, read_strict_interfaces
from trimtab.measure.ipv6_bytes import Ipv6Bytes
from trimtab.measure.lower_link import lower_index
from trimtab.measure.netlink import Netlink, attributes, string
from trimtab.measure.qdisc_netlink import classless_rate, read_qdiscs
from trimtab.measure.qdiscs import drops_after_accepting, root_of, shaper_of
from trimtab.measure.shaper_rate import ETHERNET_HEADER, ShapedLink, ShaperRates
from trimtab.measure.stacking import with_members

_GET_LINK, _GET_ADDRESS = 18, 22
_LINK = struct.Struct("=BxHiII")
_ADDRESS = struct.Struct("=BBBBI")
_IFLA_NAME, _IFLA_MTU, _IFLA_MASTER, _IFLA_LINKINFO, _IFLA_STATS64, _IFLA_CARRIER_CHANGES = 3, 4, 10, 18, 23, 35
_INFO_KIND, _INFO_MEMBER_KIND, _INFO_MEMBER_DATA = 1, 4, 5
_BOND_MEMBER_STATE, _BOND_MEMBER_CARRIER = 1, 2  # each is 0 while the member sends
_ETHERNET = 1
_IFF_UP, _IFF_LOOPBACK = 1, 8
_SIOCETHTOOL, _ETHTOOL_GSET = 0x8946, 1
_SPEED_EVERY = 30  # reads; asking a real NIC may go down to its PHY


class KernelCounters:
    """The counters of the network namespace that we run in."""

    def __init__(self, *, with_discards: bool = True) -> None:
        self._with_discards = with_discards
        self._strict: frozenset[str] = frozenset()
        self._netlink = Netlink()
        self._speeds: dict[tuple[int, bytes], float | None] = {}
        self._lowers: dict[int, int] = {}  # by interface index; looked up as often as the speeds
        self._ipv6 = Ipv6Bytes()
        self._shaper_rates = ShaperRates()
        self._reads = 0

    def read(self) -> Reading:
        if self._with_discards and not self._reads % _SPEED_EVERY:
            self._strict = read_strict_interfaces()
        self._reads += 1
        known_speeds, self._speeds = self._speeds if self._reads % _SPEED_EVERY else {}, {}
        request = _ADDRESS.pack(socket.AF_INET, 0, 0, 0, 0)
        addressed = {_ADDRESS.unpack_from(body)[4] for body in self._netlink.dump(_GET_ADDRESS, request)}
        queues, latest_lowers = read_qdiscs(self._netlink), {}
        found, names, lowers, shaped, bonded = {}, {}, {}, {}, {}
        for body in list(self._netlink.dump(_GET_LINK, bytes(_LINK.size))):
            _, hardware, index, flags, _ = _LINK.unpack_from(body)
            if flags & _IFF_LOOPBACK or not flags & _IFF_UP:
                continue
            link = attributes(body, _LINK.size)
            name = string(link[_IFLA_NAME])
            _, packets, received, sent, _, _, _, dropped = struct.unpack_from("=8Q", link[_IFLA_STATS64])
            qdiscs, about = queues.get(index, []), attributes(link.get(_IFLA_LINKINFO, b""))
            queue, shaper = root_of(qdiscs), shaper_of(qdiscs)
            if shaper.rate or shaper.limits:
                header = ETHERNET_HEADER if hardware == _ETHERNET else 0
                shaped[name] = ShapedLink(shaper, sent, packets, _number(link[_IFLA_MTU]), header)
            if _is_sending_bond_member(about):
                bonded[name] = _number(link[_IFLA_MASTER])
            negotiation = (index, link.get(_IFLA_CARRIER_CHANGES, b""))
            speed = known_speeds[negotiation] if negotiation in known_speeds else _link_speed(name)
            self._speeds[negotiation] = speed
            names[index] = name
            lowers[name] = self._lowers[index] if negotiation in known_speeds else lower_index(link, self._netlink)
            latest_lowers[index] = lowers[name]
            found[name] = Counters(
                identity=(index, queue.handle if queue else 0),
                sent_bytes=sent,
                sent_packets=packets,
                received_bytes=received,
                dropped_packets=dropped + (queue.drops if queue else 0),
                queued_bytes=queue.backlog if queue else 0,
                link_speed=speed,
                kind=string(about.get(_INFO_KIND, b"")),
                routed=index in addressed,
                has_strict_rp_filter=name in self._strict,
                queue_warning=shaper.warning,
                drops_after_accepting=drops_after_accepting(qdiscs),
            )
        for name, rate in self._shaper_rates.update(shaped, time.monotonic()).items():
            found[name] = found[name]._replace(shaper_rate=rate or None)
        for index in names.keys() & bonded.values():
            members = [name for name, bond in bonded.items() if bond == index]
            member_queues = [root_of(queues.get(i, [])) for i, name in names.items() if name in members]
            drops = sum(queue.drops for queue in member_queues if queue)
            found[names[index]] = with_members(found[names[index]], [found[name] for name in members], drops)
        self._lowers = latest_lowers
        ipv6 = self._ipv6.read(found) if self._with_discards else {}
        for name, item in found.items():
            if lowers[name] in names or name in ipv6:
                found[name] = item._replace(lower=names.get(lowers[name], ""), ipv6_bytes=ipv6.get(name))
        return Reading(found, discards=read_discards() if self._with_discards else Discards())

    def close(self) -> None:
        self._netlink.close()


def shaper_rate(kind: str, options: bytes) -> float:
    """The bit/s that a classless qdisc lets through; 0 if it is no shaper."""
    return classless_rate(kind, attributes(options))


def _number(value: bytes) -> int:
    return int(struct.unpack_from("=I", value)[0])


def _is_sending_bond_member(about: dict[int, bytes]) -> bool:
    if string(about.get(_INFO_MEMBER_KIND, b"")) != "bond":
        return False
    member = attributes(about.get(_INFO_MEMBER_DATA, b""))
    return not any(member.get(_BOND_MEMBER_STATE, b"") + member.get(_BOND_MEMBER_CARRIER, b""))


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
