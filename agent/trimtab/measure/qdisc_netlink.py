"""Reads queueing disciplines over rtnetlink. The numbers are those of linux/pkt_sched.h."""

import struct
from collections.abc import Mapping

from trimtab.measure.netlink import Netlink, attributes, string
from trimtab.measure.qdiscs import ATM, CAKES, PTM, Framing, HtbClass, Qdisc

_GET_QDISC, _GET_CLASS = 38, 42
_TC = struct.Struct("=BxxxiIII")  # family, interface, handle, parent, info
_INGRESS = 0xFFFFFFF1
_KIND, _OPTIONS, _STATS, _SIZE_TABLE = 1, 2, 7, 8
_STATS_BASIC, _STATS_QUEUE = 1, 3
_SIZE_SPEC = struct.Struct("=4xiII")  # overhead, link layer, minimum
_RATE_SPEC = struct.Struct("=xBHxxHI")  # link layer, overhead, minimum, bytes a second
_LINK_LAYER_ATM = 2
_PARAMETERS = 1
_TBF_RATE64 = 4
_HTB_INIT, _HTB_RATE64, _HTB_CEIL64 = 2, 6, 7
_CAKE_RATE64, _CAKE_ATM, _CAKE_OVERHEAD, _CAKE_RAW, _CAKE_MPU = 2, 4, 6, 12, 14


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


def parse_qdisc(body: bytes) -> Qdisc:
    _, _, handle, parent, _ = _TC.unpack_from(body)
    found = attributes(body, _TC.size)
    kind, stats = string(found[_KIND]), attributes(found.get(_STATS, b""))
    _, backlog, drops = struct.unpack_from("=3I", stats.get(_STATS_QUEUE, bytes(12)))
    qdisc = Qdisc(kind, handle, parent, drops, backlog, _number(stats, _STATS_BASIC, "Q"))
    if kind not in ("tbf", "htb", *CAKES):
        return qdisc
    options, framings = attributes(found.get(_OPTIONS, b"")), []
    if size_spec := attributes(found.get(_SIZE_TABLE, b"")).get(_PARAMETERS):
        overhead, link_layer, minimum = _SIZE_SPEC.unpack_from(size_spec)
        framings.append(Framing(overhead, minimum, _encoding(link_layer)))
    if kind == "htb":
        return qdisc._replace(framings=tuple(framings), default_class=_number(options, _HTB_INIT, "8xI"))
    framings.append(_rate_framing(options) if kind == "tbf" else _cake_framing(options))
    return qdisc._replace(framings=tuple(framings), rate=classless_rate(kind, options))


def classless_rate(kind: str, options: Mapping[int, bytes]) -> float:
    """In bit/s; 0 if it is no shaper."""
    if kind == "tbf":
        return _rate(options, _TBF_RATE64, 0)
    return 8.0 * _number(options, _CAKE_RATE64, "Q") if kind in CAKES else 0.0


def _htb_classes(netlink: Netlink, index: int) -> dict[int, list[HtbClass]]:
    """By their qdisc's handle."""
    classes: dict[int, list[HtbClass]] = {}
    for body in netlink.dump(_GET_CLASS, _TC.pack(0, index, 0, 0, 0)):
        _, _, handle, parent, _ = _TC.unpack_from(body)
        found = attributes(body, _TC.size)
        if string(found[_KIND]) == "htb":
            options = attributes(found.get(_OPTIONS, b""))
            rates = _rate(options, _HTB_RATE64, 0), _rate(options, _HTB_CEIL64, _RATE_SPEC.size)
            sent = _number(attributes(found.get(_STATS, b"")), _STATS_BASIC, "Q")
            item = HtbClass(handle, parent, *rates, sent, _rate_framing(options))
            classes.setdefault(handle & 0xFFFF0000, []).append(item)
    return classes


def _number(found: Mapping[int, bytes], key: int, layout: str) -> int:
    return int(struct.unpack_from("=" + layout, found[key])[0]) if key in found else 0


def _rate(options: Mapping[int, bytes], wide: int, offset: int) -> float:
    """Rates are bytes a second: 64 bits in an attribute of their own, else 32 inside the parameters."""
    return 8.0 * (_number(options, wide, "Q") or _number(options, _PARAMETERS, f"{offset + 8}xI"))


def _encoding(link_layer: int) -> str:
    return ATM if link_layer & 0x0F == _LINK_LAYER_ATM else ""


def _rate_framing(options: Mapping[int, bytes]) -> Framing:
    link_layer, overhead, minimum, _ = _RATE_SPEC.unpack_from(options.get(_PARAMETERS, bytes(_RATE_SPEC.size)))
    return Framing(overhead, minimum, _encoding(link_layer))


def _cake_framing(options: Mapping[int, bytes]) -> Framing:
    encoding = {1: ATM, 2: PTM}.get(_number(options, _CAKE_ATM, "I"), "")
    overhead, minimum = _number(options, _CAKE_OVERHEAD, "i"), _number(options, _CAKE_MPU, "I")
    return Framing(overhead, minimum, encoding, skips_link_header=_CAKE_RAW not in options)
