"""Encodes a request for one number by SNMP version 1 or 2c, and decodes the response.

pysnmp would not fit the agent's memory, and OpenWrt does not package it. The encoding is ASN.1's BER.
"""

from collections.abc import Iterator
from typing import NamedTuple

Oid = tuple[int, ...]

GET, GET_NEXT = 0xA0, 0xA1
V1, V2C = 0, 1

# BER tags
_INTEGER, _STRING, _NULL, _OID, _SEQUENCE, _RESPONSE = 0x02, 0x04, 0x05, 0x06, 0x30, 0xA2
_UNSIGNED = (0x41, 0x42, 0x46)  # Counter32, Gauge32 and Counter64
_LONGEST_INTEGER = 9  # bytes: 64 bits, after a zero that keeps the number positive
_MOST_DIGITS = 18  # of a number that is sent as text; any such number fits in 64 bits


class Response(NamedTuple):
    """An agent's answer about one object."""

    request_id: int
    oid: Oid
    number: int | None  # None if there is no such object, or it is no number


def _field(tag: int, body: bytes) -> bytes:
    """Encodes a tag, a length and a body. A length of 128 or more takes the long form, here with two bytes."""
    if len(body) < 0x80:
        return bytes([tag, len(body)]) + body
    return bytes([tag, 0x82]) + len(body).to_bytes(2) + body


def _integer(value: int) -> bytes:
    return _field(_INTEGER, value.to_bytes(value.bit_length() // 8 + 1))


def _arc(value: int) -> bytes:
    """Encodes one number of an OID in base 128, with the top bit set in every byte but the last."""
    digits = [value & 0x7F]
    while value := value >> 7:
        digits.append(value & 0x7F | 0x80)
    return bytes(reversed(digits))


def request(version: int, community: bytes, kind: int, request_id: int, oid: Oid) -> bytes:
    """The datagram that asks for `oid`. `version` is V1 or V2C, and `kind` is GET or GET_NEXT."""
    arcs = (40 * oid[0] + oid[1], *oid[2:])  # the first two are encoded as one
    name = _field(_OID, b"".join(map(_arc, arcs)))
    bindings = _field(_SEQUENCE, _field(_SEQUENCE, name + _field(_NULL, b"")))
    error_status = error_index = _integer(0)
    pdu = _field(kind, _integer(request_id) + error_status + error_index + bindings)
    return _field(_SEQUENCE, _integer(version) + _field(_STRING, community) + pdu)


def _fields(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The tag and body of each field in `data`. Raises ValueError or IndexError if one is cut short."""
    while data:
        tag = data[0]
        length = data[1]
        start = 2
        if length & 0x80:  # the long form, in which the other bits count the length's bytes
            start += length & 0x7F
            length = int.from_bytes(data[2:start])
        if start + length > len(data):
            raise ValueError("a field is cut short")
        yield tag, data[start : start + length]
        data = data[start + length :]


def _oid(body: bytes) -> Oid:
    """Decodes an OID; see `_arc`."""
    arcs = []
    value = 0
    for byte in body:
        value = value << 7 | byte & 0x7F
        if not byte & 0x80:
            arcs.append(value)
            value = 0
    return (*divmod(arcs[0], 40), *arcs[1:])


def parse_response(datagram: bytes) -> Response:
    """Raises ValueError unless the datagram is a response about exactly one object."""
    try:
        ((_, message),) = _fields(datagram)
        _, _, (kind, pdu) = _fields(message)
        (_, request_id), (_, status), _, (_, bindings) = _fields(pdu)
        ((_, binding),) = _fields(bindings)
        (_, name), (tag, value) = _fields(binding)
        oid = _oid(name)
    except IndexError:
        raise ValueError("a field is cut short") from None
    if kind != _RESPONSE:
        raise ValueError("not a response")
    is_error = any(status)
    number = None if is_error else _number(tag, value)
    return Response(int.from_bytes(request_id), oid, number)


def _number(tag: int, value: bytes) -> int | None:
    """The value of an integer, or of a string of digits; else None."""
    if tag in (_INTEGER, *_UNSIGNED) and len(value) <= _LONGEST_INTEGER:
        return int.from_bytes(value, signed=tag == _INTEGER)
    if tag == _STRING and value.isdigit() and len(value) <= _MOST_DIGITS:
        return int(value)
    return None
