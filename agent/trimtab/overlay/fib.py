"""IPv4 routes and rules, over rtnetlink."""

import socket
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from trimtab.measure.netlink import Netlink, attribute, attributes

MAIN = 254
# Quagga's zebra marks all its routes alike.
OSPF_PROTOCOLS = (188, 11)
NEW_ROUTE, DELETE_ROUTE = 24, 25

_GET_ROUTE, _NEW_RULE, _DELETE_RULE, _GET_RULE = 26, 32, 33, 34
_ROUTE = struct.Struct("=BBBBBBBBI")  # family, prefix length, source length, TOS, table, protocol, scope, type, flags
_HOP = struct.Struct("=HBBi")
_DESTINATION, _DEVICE, _GATEWAY, _METRIC, _MULTIPATH, _TABLE = 1, 4, 5, 6, 9, 15
_RULE_PRIORITY, _RULE_MARK = 6, 10
_UNICAST, _THROW, _ONLINK, _LOOKUP = 1, 9, 4, 1
_CREATE_OR_REPLACE = 0x500
_KERNEL = 2  # zebra passes over routes with this protocol
_LAST_BEFORE_MAIN = 32765  # so that the operator's own rules come first


class NextHop(NamedTuple):
    gateway: str
    device: int
    onlink: bool = False


class Route(NamedTuple):
    table: int
    prefix: str
    protocol: int
    metric: int
    hops: tuple[NextHop, ...]


def parse_route(body: bytes) -> Route:
    _, length, _, _, table, protocol, _, _, flags = _ROUTE.unpack_from(body)
    found = attributes(body, _ROUTE.size)
    hops, data = [], found.get(_MULTIPATH, b"")
    while data:
        size, hop_flags, _, device = _HOP.unpack_from(data)
        hops.append(_hop(attributes(data[:size], _HOP.size), device, hop_flags))
        data = data[max(size, _HOP.size) :]
    if _DEVICE in found:
        hops.append(_hop(found, _number(found[_DEVICE]), flags))
    prefix = f"{socket.inet_ntoa(found.get(_DESTINATION, bytes(4)))}/{length}"
    return Route(
        _number(found.get(_TABLE, b"")) or table, prefix, protocol, _number(found.get(_METRIC, b"")), tuple(hops)
    )


def _hop(found: dict[int, bytes], device: int, flags: int) -> NextHop:
    return NextHop(socket.inet_ntoa(found.get(_GATEWAY, bytes(4))), device, bool(flags & _ONLINK))


def _number(value: bytes) -> int:
    return int(struct.unpack("=I", value)[0]) if value else 0


def _word(kind: int, number: int) -> bytes:
    return attribute(kind, struct.pack("=I", number))


class Fib:
    def __init__(self) -> None:
        self._netlink = Netlink()

    def routes(self) -> Iterator[Route]:
        return map(parse_route, self._netlink.dump(_GET_ROUTE, _ROUTE.pack(socket.AF_INET, *[0] * 8)))

    def set_route(self, table: int, prefix: str, hops: Sequence[tuple[NextHop, int]]) -> None:
        """With no next hops, lookups pass on to the main table."""
        body = b""
        for hop, weight in hops:
            gateway = attribute(_GATEWAY, socket.inet_aton(hop.gateway))
            body += _HOP.pack(_HOP.size + len(gateway), _ONLINK * hop.onlink, weight - 1, hop.device) + gateway
        message = _route(table, prefix, _UNICAST if hops else _THROW) + (attribute(_MULTIPATH, body) if hops else b"")
        self._netlink.change(NEW_ROUTE, message, _CREATE_OR_REPLACE)

    def delete_route(self, table: int, prefix: str) -> None:
        self._netlink.change(DELETE_ROUTE, _route(table, prefix, 0))

    def ruled_tables(self) -> list[int]:
        rules = self._netlink.dump(_GET_RULE, _ROUTE.pack(socket.AF_INET, *[0] * 8))
        return [_number(attributes(body, _ROUTE.size).get(_TABLE, b"")) for body in rules]

    def set_rule(self, table: int, present: bool) -> None:
        """Packets whose mark is the table's number look there first."""
        message = _ROUTE.pack(socket.AF_INET, 0, 0, 0, 0, 0, 0, _LOOKUP, 0) + _word(_RULE_PRIORITY, _LAST_BEFORE_MAIN)
        message += _word(_RULE_MARK, table) + _word(_TABLE, table)
        self._netlink.change(_NEW_RULE if present else _DELETE_RULE, message, _CREATE_OR_REPLACE * present)

    def close(self) -> None:
        self._netlink.close()


def _route(table: int, prefix: str, kind: int) -> bytes:
    address, _, length = prefix.partition("/")
    header = _ROUTE.pack(socket.AF_INET, int(length), 0, 0, 0, _KERNEL, 0, kind, 0)
    return header + attribute(_DESTINATION, socket.inet_aton(address)) + _word(_TABLE, table)
