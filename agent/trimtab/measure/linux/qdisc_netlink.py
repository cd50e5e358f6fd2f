"""Reads queueing disciplines over rtnetlink. The numbers are those of linux/pkt_sched.h."""

import struct
from collections.abc import Mapping

from trimtab.measure.linux.netlink import Netlink, attribute, attributes, string
from trimtab.measure.qdiscs import ATM, CAKES, MAJOR, PTM, Framing, HtbClass, Qdisc

_GET_QDISC, _GET_CLASS, _GET_FILTER = 38, 42, 46
_TC = struct.Struct("=BxxxiIII")  # family, interface, handle, parent, info
_INGRESS, _INGRESS_FILTERS = 0xFFFFFFF1, 0xFFFFFFF2
_MIRRED = attribute(1, b"mirred\0")  # an action begins with its kind
_MIRRED_PARAMETERS, _EGRESS_REDIRECT = 2, 1
_KIND, _OPTIONS, _STATS, _SIZE_TABLE = 1, 2, 7, 8
_STATS_BASIC, _STATS_QUEUE = 1, 3
_SIZE_SPEC = struct.Struct("=4xiII")  # overhead, link layer, minimum
_RATE_SPEC = struct.Struct("=xBHxxHI")  # link layer, overhead, minimum, bytes a second
_LINK_LAYER_ATM, _LINK_LAYER_MASK = 2, 0x0F
_PARAMETERS = 1  # the attribute with the fixed struct, in a tbf, an htb class and a size table alike
_TBF_RATE64 = 4
_HTB_INIT, _HTB_RATE64, _HTB_CEIL64 = 2, 6, 7
_CAKE_RATE64, _CAKE_ATM, _CAKE_OVERHEAD, _CAKE_RAW, _CAKE_MPU = 2, 4, 6, 12, 14
_CAKE_ENCODINGS = {1: ATM, 2: PTM}


def read_qdiscs(netlink: Netlink) -> dict[int, list[Qdisc]]:
    """The egress qdiscs, by interface index."""
    found: dict[int, list[Qdisc]] = {}
    for body in netlink.dump(_GET_QDISC, bytes(_TC.size)):
        _, index, _, parent, _ = _TC.unpack_from(body)
        if parent != _INGRESS:
            found.setdefault(index, []).append(parse_qdisc(body))
    for index, qdiscs in found.items():
        if any(qdisc.kind == "htb" for qdisc in qdiscs):
            classes = _htb_classes(netlink, index)
            found[index] = [qdisc._replace(classes=tuple(classes.get(qdisc.handle, ()))) for qdisc in qdiscs]
    return found


def redirected_to(netlink: Netlink, index: int) -> int:
    """The index of the interface to which a filter sends what this one receives, or 0."""
    for body in list(netlink.dump(_GET_FILTER, _TC.pack(0, index, 0, _INGRESS_FILTERS, 0))):
        # Each classifier keeps its actions under another number, so the action is found by its name.
        if (start := body.find(_MIRRED)) > 0:
            (action,) = attributes(body[start - 4 :][: struct.unpack_from("=H", body, start - 4)[0]]).values()
            options = attributes(attributes(action).get(_OPTIONS, b""))
            if _number(options, _MIRRED_PARAMETERS, "20xi") == _EGRESS_REDIRECT:
                return _number(options, _MIRRED_PARAMETERS, "24xI")
    return 0


def parse_qdisc(body: bytes) -> Qdisc:
    """From the body of one netlink message. An htb's classes come in messages of their own, and are left out."""
    _, _, handle, parent, _ = _TC.unpack_from(body)
    found = attributes(body, _TC.size)
    kind = string(found[_KIND])
    stats = attributes(found.get(_STATS, b""))
    _, backlog, drops = struct.unpack_from("=3I", stats.get(_STATS_QUEUE, bytes(12)))
    qdisc = Qdisc(kind, handle, parent, drops, backlog, sent_bytes=_number(stats, _STATS_BASIC, "Q"))
    if kind not in ("tbf", "htb", *CAKES):
        return qdisc
    options = attributes(found.get(_OPTIONS, b""))
    framings = _size_table_framings(attributes(found.get(_SIZE_TABLE, b"")))
    if kind == "htb":
        return qdisc._replace(framings=framings, default_class=_number(options, _HTB_INIT, "8xI"))
    own_framing = _rate_framing(options) if kind == "tbf" else _cake_framing(options)
    return qdisc._replace(framings=(*framings, own_framing), rate=classless_rate(kind, options))


def classless_rate(kind: str, options: Mapping[int, bytes]) -> float:
    """The bit/s that a tbf or a cake lets through; 0 for any other kind."""
    if kind == "tbf":
        return _rate(options, _TBF_RATE64, 0)
    if kind in CAKES:
        return 8.0 * _number(options, _CAKE_RATE64, "Q")
    return 0.0


def _htb_classes(netlink: Netlink, index: int) -> dict[int, list[HtbClass]]:
    """The htb classes of the interface with this index, by their qdisc's handle."""
    classes: dict[int, list[HtbClass]] = {}
    for body in netlink.dump(_GET_CLASS, _TC.pack(0, index, 0, 0, 0)):
        _, _, handle, parent, _ = _TC.unpack_from(body)
        found = attributes(body, _TC.size)
        if string(found[_KIND]) == "htb":
            options = attributes(found.get(_OPTIONS, b""))
            rate = _rate(options, _HTB_RATE64, 0)
            ceil = _rate(options, _HTB_CEIL64, _RATE_SPEC.size)
            sent = _number(attributes(found.get(_STATS, b"")), _STATS_BASIC, "Q")
            item = HtbClass(handle, parent, rate, ceil, sent, _rate_framing(options))
            classes.setdefault(handle & MAJOR, []).append(item)
    return classes


def _number(found: Mapping[int, bytes], key: int, layout: str) -> int:
    """The number that the struct format `layout` picks from an attribute; 0 if the attribute is absent."""
    if key not in found:
        return 0
    return int(struct.unpack_from("=" + layout, found[key])[0])


def _rate(options: Mapping[int, bytes], wide_key: int, offset: int) -> float:
    """In bit/s, from the 64-bit attribute `wide_key`, or else from the rate spec at `offset` in the parameters."""
    bytes_per_second = _number(options, wide_key, "Q") or _number(options, _PARAMETERS, f"{offset + 8}xI")
    return 8.0 * bytes_per_second


def _size_table_framings(table: Mapping[int, bytes]) -> tuple[Framing, ...]:
    """The framing that `tc ... stab` has set, if any."""
    size_spec = table.get(_PARAMETERS)
    if not size_spec:
        return ()
    overhead, link_layer, minimum = _SIZE_SPEC.unpack_from(size_spec)
    return (Framing(overhead, minimum, _encoding(link_layer)),)


def _encoding(link_layer: int) -> str:
    return ATM if link_layer & _LINK_LAYER_MASK == _LINK_LAYER_ATM else ""


def _rate_framing(options: Mapping[int, bytes]) -> Framing:
    """The framing in the rate spec of a tbf or of an htb class."""
    link_layer, overhead, minimum, _ = _RATE_SPEC.unpack_from(options.get(_PARAMETERS, bytes(_RATE_SPEC.size)))
    return Framing(overhead, minimum, _encoding(link_layer))


def _cake_framing(options: Mapping[int, bytes]) -> Framing:
    encoding = _CAKE_ENCODINGS.get(_number(options, _CAKE_ATM, "I"), "")
    overhead = _number(options, _CAKE_OVERHEAD, "i")
    minimum = _number(options, _CAKE_MPU, "I")
    return Framing(overhead, minimum, encoding, skips_link_header=_CAKE_RAW not in options)
