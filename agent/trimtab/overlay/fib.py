"""IPv4 routes and rules, over rtnetlink."""

import socket
import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from trimtab.measure.netlink import Netlink, attribute, attributes

MAIN = 254
# Quagga's zebra marks all its routes alike.
OSPF_PROTOCOLS = (188, 11)
NEW_ROUTE, DELETE_ROUTE = 24, 25
NEW_RULE, DELETE_RULE = 32, 33
NEW_NEXT_HOP, DELETE_NEXT_HOP = 104, 105

_GET_ROUTE, _GET_RULE, _GET_NEXT_HOP = 26, 34, 106
_ROUTE = struct.Struct("=BBBBBBBBI")  # family, prefix length, source length, TOS, table, protocol, scope, type, flags
_HOP = struct.Struct("=HBBi")
_DESTINATION, _DEVICE, _GATEWAY, _METRIC, _MULTIPATH, _TABLE = 1, 4, 5, 6, 9, 15
_NEXT_HOP_ID = 30
_NEXT_HOP = struct.Struct("=4xI")  # flags
_OBJECT_ID, _OBJECT_GROUP, _OBJECT_DEVICE, _OBJECT_GATEWAY = 1, 2, 5, 6
_RULE_PRIORITY, _RULE_MARK, _RULE_MASK, _RULE_PROTOCOL = 6, 10, 16, 21
_RULE_INVERTED = 2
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
    next_hop_id: int = 0  # of the next-hop object that it uses, if any


class Rule(NamedTuple):
    """One policy rule, as `ip rule` lists it."""

    priority: int
    table: int  # 0 if its action is no lookup
    has_mark: bool  # it selects packets by their mark
    is_inverted: bool
    message: bytes


def parse_rule(body: bytes) -> Rule:
    *_, table, _, _, action, flags = _ROUTE.unpack_from(body)
    found = attributes(body, _ROUTE.size)
    table = (_number(found.get(_TABLE, b"")) or table) if action == _LOOKUP else 0
    has_mark = _RULE_MARK in found or _RULE_MASK in found
    return Rule(_number(found.get(_RULE_PRIORITY, b"")), table, has_mark, bool(flags & _RULE_INVERTED), body)


def next_hop_id(body: bytes) -> int:
    """Of a message about a next-hop object."""
    return _number(attributes(body, _NEXT_HOP.size).get(_OBJECT_ID, b""))


def _object_hops(objects: Mapping[int, bytes], identifier: int) -> tuple[NextHop, ...]:
    body = objects.get(identifier, b"")
    found = attributes(body, _NEXT_HOP.size)
    if _OBJECT_GROUP in found:
        members = (member for (member,) in struct.iter_unpack("=I4x", found[_OBJECT_GROUP]))
        return tuple(hop for member in members for hop in _object_hops(objects, member))
    gateway = found.get(_OBJECT_GATEWAY, bytes(4))
    if _OBJECT_DEVICE not in found or len(gateway) != 4:
        return ()
    onlink = bool(_NEXT_HOP.unpack_from(body)[0] & _ONLINK)
    return (NextHop(socket.inet_ntoa(gateway), _number(found[_OBJECT_DEVICE]), onlink),)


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
    table, metric = _number(found.get(_TABLE, b"")) or table, _number(found.get(_METRIC, b""))
    return Route(table, prefix, protocol, metric, tuple(hops), _number(found.get(_NEXT_HOP_ID, b"")))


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
        routes = list(map(parse_route, self._netlink.dump(_GET_ROUTE, _ROUTE.pack(socket.AF_INET, *[0] * 8))))
        objects: dict[int, bytes] = {}
        for route in routes:
            # With nexthop_compat_mode=0, a route names its next-hop object and no more.
            if route.next_hop_id and not route.hops:
                objects = objects or self._next_hop_objects()
                route = route._replace(hops=_object_hops(objects, route.next_hop_id))
            yield route

    def _next_hop_objects(self) -> dict[int, bytes]:
        return {next_hop_id(body): body for body in self._netlink.dump(_GET_NEXT_HOP, bytes(_NEXT_HOP.size))}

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

    def rules(self) -> list[Rule]:
        """In the order in which the kernel tries them."""
        return list(map(parse_rule, self._netlink.dump(_GET_RULE, _ROUTE.pack(socket.AF_INET, *[0] * 8))))

    def ruled_tables(self) -> list[int]:
        return [rule.table for rule in self.rules()]

    def add_rule_before(self, rule: Rule, table: int) -> None:
        """Packets that `rule` selects, and whose mark is the table's number, look there first."""
        family, destination, source, tos, *_ = _ROUTE.unpack_from(rule.message)
        message = _ROUTE.pack(family, destination, source, tos, 0, 0, 0, _LOOKUP, 0)
        for kind, value in attributes(rule.message, _ROUTE.size).items():
            if kind not in (_RULE_PRIORITY, _TABLE, _RULE_PROTOCOL):
                message += attribute(kind, value)
        message += _word(_RULE_PRIORITY, rule.priority - 1) + _word(_RULE_MARK, table) + _word(_TABLE, table)
        self._netlink.change(NEW_RULE, message, _CREATE_OR_REPLACE)

    def delete_rule(self, rule: Rule) -> None:
        self._netlink.change(DELETE_RULE, rule.message)

    def set_rule(self, table: int, present: bool) -> None:
        """Packets whose mark is the table's number look there first."""
        message = _ROUTE.pack(socket.AF_INET, 0, 0, 0, 0, 0, 0, _LOOKUP, 0) + _word(_RULE_PRIORITY, _LAST_BEFORE_MAIN)
        message += _word(_RULE_MARK, table) + _word(_TABLE, table)
        self._netlink.change(NEW_RULE if present else DELETE_RULE, message, _CREATE_OR_REPLACE * present)

    def close(self) -> None:
        self._netlink.close()


def _route(table: int, prefix: str, kind: int) -> bytes:
    address, _, length = prefix.partition("/")
    header = _ROUTE.pack(socket.AF_INET, int(length), 0, 0, 0, _KERNEL, 0, kind, 0)
    return header + attribute(_DESTINATION, socket.inet_aton(address)) + _word(_TABLE, table)
