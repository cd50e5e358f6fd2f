"""One number by SNMP version 1 or 2c. pysnmp would not fit the agent's memory, and OpenWrt does not package it."""

from collections.abc import Iterator
from typing import NamedTuple

Oid = tuple[int, ...]

GET, GET_NEXT = 0xA0, 0xA1
V1, V2C = 0, 1

_INTEGER, _STRING, _NULL, _OID, _SEQUENCE, _RESPONSE = 0x02, 0x04, 0x05, 0x06, 0x30, 0xA2
_UNSIGNED = (0x41, 0x42, 0x46)  # Counter32, Gauge32 and Counter64


class Response(NamedTuple):
    request_id: int
    oid: Oid
    number: int | None  # None if there is no such object, or it is no number


def _field(tag: int, body: bytes) -> bytes:
    length = bytes([len(body)]) if len(body) < 0x80 else b"\x82" + len(body).to_bytes(2)
    return bytes([tag]) + length + body


def _integer(value: int) -> bytes:
    return _field(_INTEGER, value.to_bytes(value.bit_length() // 8 + 1))


def _arc(value: int) -> bytes:
    digits = [value & 0x7F]
    while value := value >> 7:
        digits.append(value & 0x7F | 0x80)
    return bytes(reversed(digits))


def request(version: int, community: bytes, kind: int, request_id: int, oid: Oid) -> bytes:
    name = _field(_OID, b"".join(map(_arc, (40 * oid[0] + oid[1], *oid[2:]))))
    bindings = _field(_SEQUENCE, _field(_SEQUENCE, name + _field(_NULL, b"")))
    unit = _field(kind, _integer(request_id) + _integer(0) + _integer(0) + bindings)
    return _field(_SEQUENCE, _integer(version) + _field(_STRING, community) + unit)


def _fields(data: bytes) -> Iterator[tuple[int, bytes]]:
    while data:
        tag, length, start = data[0], data[1], 2
        if length & 0x80:
            start += length & 0x7F
            length = int.from_bytes(data[2:start])
        if start + length > len(data):
            raise ValueError("a field is cut short")
        yield tag, data[start : start + length]
        data = data[start + length :]


def _oid(body: bytes) -> Oid:
    arcs, value = [], 0
    for byte in body:
        value = value << 7 | byte & 0x7F
        if not byte & 0x80:
            arcs.append(value)
            value = 0
    return (*divmod(arcs[0], 40), *arcs[1:])


def parse_response(datagram: bytes) -> Response:
    """Raises ValueError."""
    try:
        ((_, message),) = _fields(datagram)
        _, _, (kind, unit) = _fields(message)
        (_, request_id), (_, status), _, (_, bindings) = _fields(unit)
        ((_, binding),) = _fields(bindings)
        (_, name), (tag, value) = _fields(binding)
        oid = _oid(name)
    except IndexError:
        raise ValueError("a field is cut short") from None
    if kind != _RESPONSE:
        raise ValueError("not a response")
    number = None
    if not any(status) and tag in (_INTEGER, *_UNSIGNED) and len(value) <= 9:
        number = int.from_bytes(value, signed=tag == _INTEGER)
    elif not any(status) and tag == _STRING and value.isdigit() and len(value) <= 18:
        number = int(value)
    return Response(int.from_bytes(request_id), oid, number)
