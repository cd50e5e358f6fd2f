"""Counters, queue drops and rates from the Linux kernel, without spawning anything."""

import array
import fcntl
import socket
import struct
import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from trimtab.measure.capacity.shaper_rate import ETHERNET_HEADER, ShapedLink, ShaperRates
from trimtab.measure.counters import Counters, Reading
from trimtab.measure.discards import read_discards, read_strict_interfaces
from trimtab.measure.linux.ipv6_bytes import Ipv6Bytes
from trimtab.measure.linux.lower_link import lower_index
from trimtab.measure.linux.netlink import Netlink, attributes, string
from trimtab.measure.linux.qdisc_netlink import classless_rate, read_qdiscs, redirected_to
from trimtab.measure.qdiscs import Qdisc, drops_after_accepting, root_of, shaper_of
from trimtab.measure.stacking import with_members

# These numbers and layouts are those of linux/rtnetlink.h, if_link.h, if.h, if_arp.h, sockios.h and ethtool.h.
_GET_LINK, _GET_ADDRESS = 18, 22
_LINK = struct.Struct("=BxHiII")  # family, hardware type, index, flags, changed flags
_ADDRESS = struct.Struct("=BBBBI")  # family, prefix length, flags, scope, interface index
_IFLA_NAME, _IFLA_MTU, _IFLA_MASTER, _IFLA_LINKINFO, _IFLA_STATS64, _IFLA_CARRIER_CHANGES = 3, 4, 10, 18, 23, 35
_INFO_KIND, _INFO_MEMBER_KIND, _INFO_MEMBER_DATA = 1, 4, 5
_BOND_MEMBER_STATE, _BOND_MEMBER_CARRIER = 1, 2  # each is 0 while the member sends
_ARPHRD_ETHER = 1
_IFF_UP, _IFF_LOOPBACK = 1, 8
_SIOCETHTOOL, _ETHTOOL_GSET = 0x8946, 1
_UNKNOWN_SPEEDS = (0, 0xFFFF, 0xFFFFFFFF)

# Speeds, underlays and rp_filter are looked up once in this many reads, since asking a real NIC may go down to its
# PHY. Chosen: a higher number saves CPU time, and notices a change later.
_READS_PER_LOOKUP = 30

_NO_QDISC = Qdisc("", handle=0, parent=0)


class _Link(NamedTuple):
    """An interface that is up, as the kernel's list of links gives it."""

    name: str
    number: int  # its index
    hardware: int
    attributes: dict[int, bytes]
    info: dict[int, bytes]  # the attributes inside IFLA_LINKINFO


class _Lookup(NamedTuple):
    """What takes a further request to find out about an interface."""

    speed: float | None  # bit/s
    lower: int  # the index of the interface under it, or 0
    ingress_shaper: int  # likewise


class KernelCounters:
    """Reads the counters of the network namespace that we run in.

    Without `with_discards` it skips all that comes from /proc: discards, rp_filter and IPv6's bytes.
    """

    def __init__(self, *, with_discards: bool = True) -> None:
        self._with_discards = with_discards
        self._strict: frozenset[str] = frozenset()  # the interfaces with strict rp_filter
        self._netlink = Netlink()
        # By interface index and count of carrier changes, since a link may come back at another speed.
        self._lookups: dict[tuple[int, bytes], _Lookup] = {}
        self._ipv6 = Ipv6Bytes()
        self._shaper_rates = ShaperRates()
        self._reads = 0

    def read(self) -> Reading:
        """The counters of every interface that is up, except the loopback. Raises OSError."""
        if self._with_discards and self._reads % _READS_PER_LOOKUP == 0:
            self._strict = read_strict_interfaces()
        self._reads += 1
        earlier_lookups = self._lookups if self._reads % _READS_PER_LOOKUP else {}
        self._lookups = {}

        addressed = self._addressed_indexes()
        qdiscs = read_qdiscs(self._netlink)
        links = {link.number: link for link in self._links()}
        found: dict[str, Counters] = {}
        shaped: dict[str, ShapedLink] = {}
        lower_names: dict[str, str] = {}
        for index, link in links.items():
            lookup = self._look_up(link, earlier_lookups)
            if lookup.lower in links:
                lower_names[link.name] = links[lookup.lower].name
            own_qdiscs = qdiscs.get(index, [])
            shaper = shaper_of(own_qdiscs)
            counters = self._counters(link, own_qdiscs, shaper.warning, lookup.speed, is_routed=index in addressed)
            if ifb := links.get(lookup.ingress_shaper):
                counters = counters._replace(ingress_shaper=ifb.name)
            found[link.name] = counters
            if shaper.rate or shaper.limits:
                mtu = _number(link.attributes[_IFLA_MTU])
                header = ETHERNET_HEADER if link.hardware == _ARPHRD_ETHER else 0
                shaped[link.name] = ShapedLink(shaper, counters.sent_bytes, counters.sent_packets, mtu, header)

        for name, rate in self._shaper_rates.update(shaped, time.monotonic()).items():
            found[name] = found[name]._replace(shaper_rate=rate or None)
        _add_members_to_bonds(found, links, qdiscs)
        for name, lower in lower_names.items():
            found[name] = found[name]._replace(lower=lower)
        if not self._with_discards:
            return Reading(found)
        for name, ipv6_bytes in self._ipv6.read(found).items():
            found[name] = found[name]._replace(ipv6_bytes=ipv6_bytes)
        return Reading(found, discards=read_discards())

    def close(self) -> None:
        self._netlink.close()

    def _addressed_indexes(self) -> set[int]:
        """The interfaces that have an IPv4 address."""
        request = _ADDRESS.pack(socket.AF_INET, 0, 0, 0, 0)
        return {_ADDRESS.unpack_from(body)[-1] for body in self._netlink.dump(_GET_ADDRESS, request)}

    def _links(self) -> Iterator[_Link]:
        for body in list(self._netlink.dump(_GET_LINK, bytes(_LINK.size))):
            _, hardware, index, flags, _ = _LINK.unpack_from(body)
            if flags & _IFF_LOOPBACK or not flags & _IFF_UP:
                continue
            found = attributes(body, _LINK.size)
            yield _Link(string(found[_IFLA_NAME]), index, hardware, found, attributes(found.get(_IFLA_LINKINFO, b"")))

    def _look_up(self, link: _Link, earlier: Mapping[tuple[int, bytes], _Lookup]) -> _Lookup:
        """Asks the kernel, unless `earlier` has the answer, and keeps the answer for the next read."""
        key = (link.number, link.attributes.get(_IFLA_CARRIER_CHANGES, b""))
        lookup = earlier.get(key)
        if lookup is None:
            lower = lower_index(link.attributes, self._netlink)
            lookup = _Lookup(_link_speed(link.name), lower, redirected_to(self._netlink, link.number))
        self._lookups[key] = lookup
        return lookup

    def _counters(
        self, link: _Link, qdiscs: list[Qdisc], warning: str, speed: float | None, *, is_routed: bool
    ) -> Counters:
        """One interface's own counters, still without its shaper's rate, its underlay or its IPv6 bytes."""
        _, packets, received, sent, _, _, _, dropped = struct.unpack_from("=8Q", link.attributes[_IFLA_STATS64])
        root = root_of(qdiscs) or _NO_QDISC
        return Counters(
            identity=(link.number, root.handle),
            sent_bytes=sent,
            sent_packets=packets,
            received_bytes=received,
            dropped_packets=dropped + root.drops,
            queued_bytes=root.backlog,
            link_speed=speed,
            kind=string(link.info.get(_INFO_KIND, b"")),
            routed=is_routed,
            has_strict_rp_filter=link.name in self._strict,
            queue_warning=warning,
            drops_after_accepting=drops_after_accepting(qdiscs),
        )


def _add_members_to_bonds(
    found: dict[str, Counters], links: Mapping[int, _Link], qdiscs: Mapping[int, list[Qdisc]]
) -> None:
    """Gives each bond in `found` the queues of its sending members. `links` and `qdiscs` are by interface index."""
    members_of: dict[int, list[_Link]] = {}
    for link in links.values():
        if _is_sending_bond_member(link.info):
            members_of.setdefault(_number(link.attributes[_IFLA_MASTER]), []).append(link)
    for index in links.keys() & members_of.keys():
        bond = links[index].name
        members = members_of[index]
        roots = [root_of(qdiscs.get(member.number, [])) for member in members]
        drops = sum(root.drops for root in roots if root)
        found[bond] = with_members(found[bond], [found[member.name] for member in members], drops)


def shaper_rate(kind: str, options: bytes) -> float:
    """The bit/s that a classless qdisc lets through; 0 if it is no shaper."""
    return classless_rate(kind, attributes(options))


def _number(value: bytes) -> int:
    return int(struct.unpack_from("=I", value)[0])


def _is_sending_bond_member(info: dict[int, bytes]) -> bool:
    if string(info.get(_INFO_MEMBER_KIND, b"")) != "bond":
        return False
    member = attributes(info.get(_INFO_MEMBER_DATA, b""))
    is_backup = any(member.get(_BOND_MEMBER_STATE, b""))
    is_down = any(member.get(_BOND_MEMBER_CARRIER, b""))
    return not is_backup and not is_down


def _link_speed(name: str) -> float | None:
    """In bit/s, as ethtool gives it; None if it is unknown."""
    # Unlike /sys, the ioctl answers for the network namespace that we are in.
    answer = array.array("B", struct.pack("=I", _ETHTOOL_GSET) + bytes(40))  # a struct ethtool_cmd
    request = struct.pack("16sP", name.encode(), answer.buffer_info()[0]).ljust(40, b"\0")  # a struct ifreq
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
            fcntl.ioctl(handle, _SIOCETHTOOL, request)
    except OSError:
        return None
    low, high = struct.unpack_from("=H14xH", answer, 12)  # its fields speed and speed_hi
    megabits = high << 16 | low
    if megabits in _UNKNOWN_SPEEDS:
        return None
    return float(megabits) * 1e6
