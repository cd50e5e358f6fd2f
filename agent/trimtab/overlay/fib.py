"""IPv4 routes and rules, over rtnetlink. The numbers are those of linux/rtnetlink.h, fib_rules.h and nexthop.h."""

import socket
import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from trimtab.measure.linux.netlink import Netlink, attribute, attributes

MAIN = 254  # the main routing table
# FRR marks OSPF's routes as RTPROT_OSPF. Quagga marks all its routes as RTPROT_ZEBRA, and BIRD as RTPROT_BIRD.
OSPF_PROTOCOLS = (188, 11, 12)
NEW_ROUTE, DELETE_ROUTE = 24, 25
NEW_RULE, DELETE_RULE = 32, 33
NEW_NEXT_HOP, DELETE_NEXT_HOP = 104, 105

_GET_ROUTE, _GET_RULE, _GET_NEXT_HOP = 26, 34, 106
_ROUTE = struct.Struct("=BBBBBBBBI")  # family, prefix length, source length, TOS, table, protocol, scope, type, flags
_HOP = struct.Struct("=HBBi")  # length, flags, weight less one, interface index
_DESTINATION, _DEVICE, _GATEWAY, _METRIC, _MULTIPATH, _TABLE = 1, 4, 5, 6, 9, 15
_NEXT_HOP_ID = 30
_NEXT_HOP = struct.Struct("=4xI")  # flags
_OBJECT_ID, _OBJECT_GROUP, _OBJECT_DEVICE, _OBJECT_GATEWAY = 1, 2, 5, 6
_RULE_PRIORITY, _RULE_MARK, _RULE_MASK, _RULE_PROTOCOL = 6, 10, 16, 21
_RULE_INVERTED = 2
_UNICAST, _THROW = 1, 9  # types of route
_ONLINK = 4  # a next hop's flag
_LOOKUP = 1  # a rule's action
_CREATE_OR_REPLACE = 0x500
_KERNEL = 2  # zebra passes over routes with this protocol

_ALL_IPV4 = _ROUTE.pack(socket.AF_INET, 0, 0, 0, 0, 0, 0, 0, 0)  # asks for every route, or every rule


class NextHop(NamedTuple):
    """A gateway's address, and the index of the interface that leads to it."""

    gateway: str
    device: int
    onlink: bool = False  # the gateway need not lie in a subnet of the interface


class Route(NamedTuple):
    """One IPv4 route in the kernel."""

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
    message: bytes  # as the kernel sent it, for copying or deleting the rule


def parse_rule(body: bytes) -> Rule:
    *_, header_table, _, _, action, flags = _ROUTE.unpack_from(body)
    found = attributes(body, _ROUTE.size)
    return Rule(
        priority=_number(found.get(_RULE_PRIORITY, b"")),
        table=_table(found, header_table) if action == _LOOKUP else 0,
        has_mark=_RULE_MARK in found or _RULE_MASK in found,
        is_inverted=bool(flags & _RULE_INVERTED),
        message=body,
    )


def next_hop_id(body: bytes) -> int:
    """The id in a message about a next-hop object."""
    return _number(attributes(body, _NEXT_HOP.size).get(_OBJECT_ID, b""))


def _object_hops(objects: Mapping[int, bytes], identifier: int) -> tuple[NextHop, ...]:
    """The IPv4 next hops of one object, or of a group's members. `objects` holds their messages, by id."""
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
    _, length, _, _, header_table, protocol, _, _, flags = _ROUTE.unpack_from(body)
    found = attributes(body, _ROUTE.size)
    hops = _multipath_hops(found.get(_MULTIPATH, b""))
    if _DEVICE in found:
        hops.append(_hop(found, _number(found[_DEVICE]), flags))
    return Route(
        table=_table(found, header_table),
        prefix=f"{socket.inet_ntoa(found.get(_DESTINATION, bytes(4)))}/{length}",
        protocol=protocol,
        metric=_number(found.get(_METRIC, b"")),
        hops=tuple(hops),
        next_hop_id=_number(found.get(_NEXT_HOP_ID, b"")),
    )


def _table(found: Mapping[int, bytes], header_table: int) -> int:
    """The header has only one byte for the table's number, so the attribute comes first."""
    return _number(found.get(_TABLE, b"")) or header_table


def _multipath_hops(data: bytes) -> list[NextHop]:
    hops = []
    while data:
        size, flags, _, device = _HOP.unpack_from(data)
        hops.append(_hop(attributes(data[:size], _HOP.size), device, flags))
        data = data[max(size, _HOP.size) :]
    return hops


def _hop(found: dict[int, bytes], device: int, flags: int) -> NextHop:
    return NextHop(socket.inet_ntoa(found.get(_GATEWAY, bytes(4))), device, bool(flags & _ONLINK))


def _number(value: bytes) -> int:
    return int(struct.unpack("=I", value)[0]) if value else 0


def _word(kind: int, number: int) -> bytes:
    """Encodes an attribute that holds a 32-bit number."""
    return attribute(kind, struct.pack("=I", number))


class Fib:
    """Reads and changes the kernel's IPv4 routes and policy rules. A request that fails raises OSError."""

    def __init__(self) -> None:
        self._netlink = Netlink()

    def routes(self) -> Iterator[Route]:
        """The routes of every table."""
        routes = list(map(parse_route, self._netlink.dump(_GET_ROUTE, _ALL_IPV4)))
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
        """Adds or replaces a route, given its next hops and their weights.

        With no next hops it is a `throw` route, so lookups pass on to the main table.
        """
        if hops:
            multipath = b"".join(_weighted_hop(hop, weight) for hop, weight in hops)
            message = _route(table, prefix, _UNICAST) + attribute(_MULTIPATH, multipath)
        else:
            message = _route(table, prefix, _THROW)
        self._netlink.change(NEW_ROUTE, message, _CREATE_OR_REPLACE)

    def delete_route(self, table: int, prefix: str) -> None:
        self._netlink.change(DELETE_ROUTE, _route(table, prefix, 0))

    def rules(self) -> list[Rule]:
        """In the order in which the kernel tries them."""
        return list(map(parse_rule, self._netlink.dump(_GET_RULE, _ALL_IPV4)))

    def add_rule_before(self, rule: Rule, table: int) -> None:
        """Adds a copy of `rule` just before it, which sends packets whose mark is `table` to that table."""
        family, destination, source, tos, *_ = _ROUTE.unpack_from(rule.message)
        message = _ROUTE.pack(family, destination, source, tos, 0, 0, 0, _LOOKUP, 0)
        for kind, value in attributes(rule.message, _ROUTE.size).items():
            if kind not in (_RULE_PRIORITY, _TABLE, _RULE_PROTOCOL):
                message += attribute(kind, value)
        message += _word(_RULE_PRIORITY, rule.priority - 1) + _word(_RULE_MARK, table) + _word(_TABLE, table)
        self._netlink.change(NEW_RULE, message, _CREATE_OR_REPLACE)

    def delete_rule(self, rule: Rule) -> None:
        self._netlink.change(DELETE_RULE, rule.message)

    def close(self) -> None:
        self._netlink.close()


def _route(table: int, prefix: str, kind: int) -> bytes:
    """The start of a message about one of our routes. `kind` is its type, or 0 for any."""
    address, _, length = prefix.partition("/")
    header = _ROUTE.pack(socket.AF_INET, int(length), 0, 0, 0, _KERNEL, 0, kind, 0)
    return header + attribute(_DESTINATION, socket.inet_aton(address)) + _word(_TABLE, table)


def _weighted_hop(hop: NextHop, weight: int) -> bytes:
    """Encodes one next hop of a multipath route."""
    gateway = attribute(_GATEWAY, socket.inet_aton(hop.gateway))
    flags = _ONLINK if hop.onlink else 0
    return _HOP.pack(_HOP.size + len(gateway), flags, weight - 1, hop.device) + gateway
