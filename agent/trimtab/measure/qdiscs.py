"""What an interface's queueing disciplines let through, and whether they can be understood at all."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from trimtab.errors import printable

ROOT = 0xFFFFFFFF  # the parent of a root qdisc, and of a top class
ATM, PTM = "atm", "ptm"
CAKES = ("cake", "cake_mq")

_MAJOR = 0xFFFF0000
_SHAPERS = ("tbf", "htb", *CAKES)
_PER_HARDWARE_QUEUE = ("mq", "mqprio")
_TAIL_DROP = ("noqueue", "noop", "pfifo_fast", "pfifo", "bfifo", "fq", "red", "gred", "sfb", "pie", "plug")
# These drop packets that they have already accepted, so the sender counts them as sent.
_LATE_DROP = ("fq_codel", "codel", "fq_pie", "sfq", "choke", "hhf", "pfifo_head_drop", "skbprio", "dualpi2", *CAKES)
_SCHEDULERS = ("prio", "drr", "ets", "qfq", "multiq", *_PER_HARDWARE_QUEUE)
_KNOWN = frozenset((*_SHAPERS, *_TAIL_DROP, *_LATE_DROP, *_SCHEDULERS))
_OVERSOLD = 1.05
_ATM_PAYLOAD, _ATM_CELL = 48, 53


class Framing(NamedTuple):
    """How a shaper turns a packet's size into the size that it charges for. Sizes are bytes."""

    overhead: int = 0
    minimum: int = 0
    encoding: str = ""  # ATM, PTM or neither
    skips_link_header: bool = False

    def charged(self, size: float, link_header: int) -> float:
        if self.skips_link_header:
            size -= link_header
        size = max(size + self.overhead, self.minimum, 1)
        if self.encoding == ATM:
            return math.ceil(size / _ATM_PAYLOAD) * _ATM_CELL
        if self.encoding == PTM:
            return size + math.ceil(size / 64)
        return size


class HtbClass(NamedTuple):
    """One class of an htb. Rates are bit/s."""

    handle: int
    parent: int
    rate: float
    ceil: float
    sent_bytes: float = 0
    framing: Framing = Framing()


class Qdisc(NamedTuple):
    """One queueing discipline. Its counts include those of every qdisc below it."""

    kind: str
    handle: int
    parent: int
    drops: int = 0
    backlog: int = 0  # bytes
    sent_bytes: float = 0
    rate: float = 0.0  # bit/s, of a tbf or a cake
    framings: tuple[Framing, ...] = ()  # applied in this order
    default_class: int = 0  # of an htb; the minor number
    classes: tuple[HtbClass, ...] = ()


class Limit(NamedTuple):
    """A shaper that cannot borrow from those beside it: a top class of an htb, or one of a hardware queue."""

    rate: float  # bit/s
    sent_bytes: float


class Shaper(NamedTuple):
    """An interface's shaping as a whole."""

    rate: float = 0.0  # bit/s as charged, until the traffic shows otherwise; 0 if it is not shaped
    framings: tuple[Framing, ...] = ()
    limits: Mapping[int, Limit] = {}  # by class handle; only where it depends on the traffic which one applies
    sent_bytes: float = 0  # through the limits and past them
    warning: str = ""


def root_of(qdiscs: Sequence[Qdisc]) -> Qdisc | None:
    return next((qdisc for qdisc in qdiscs if qdisc.parent == ROOT), None)


def drops_after_accepting(qdiscs: Sequence[Qdisc]) -> bool:
    return any(qdisc.kind in _LATE_DROP for qdisc in qdiscs)


def shaper_of(qdiscs: Sequence[Qdisc]) -> Shaper:
    """From all the egress qdiscs of one interface."""
    root = root_of(qdiscs)
    if root is None:
        return Shaper()
    below = [qdisc for qdisc in qdiscs if qdisc is not root]
    if root.kind in _PER_HARDWARE_QUEUE:
        shaper = _side_by_side([qdisc for qdisc in below if qdisc.parent & _MAJOR == root.handle], root.kind)
    else:
        shaper = _own_shaper(root)
    if unknown := sorted({qdisc.kind for qdisc in qdiscs} - _KNOWN):
        text = f"its {printable(unknown[0], 16)} queue is not understood, and may limit the rate"
        return shaper._replace(warning=text)
    if shaper == Shaper() and (inner := next((qdisc for qdisc in below if qdisc.rate or qdisc.classes), None)):
        return Shaper(warning=f"a {inner.kind} under its {root.kind} shapes only part of the traffic")
    return shaper


def _own_shaper(qdisc: Qdisc) -> Shaper:
    if qdisc.kind == "htb":
        return _htb(qdisc)
    return Shaper(qdisc.rate, qdisc.framings) if qdisc.rate else Shaper()


def _side_by_side(queues: Sequence[Qdisc], kind: str) -> Shaper:
    """The shapers add up only if the traffic is spread, and forwarded packets often keep to one queue."""
    shapers = [_own_shaper(qdisc) for qdisc in queues]
    if not any(shaper.rate for shaper in shapers):
        return Shaper()
    if not all(shaper.rate for shaper in shapers):
        return Shaper(warning=f"only some of the queues under its {kind} are shaped")
    warning = next((shaper.warning for shaper in shapers if shaper.warning), "")
    limits = {qdisc.parent: Limit(one.rate, qdisc.sent_bytes) for qdisc, one in zip(queues, shapers, strict=True)}
    rate, sent = (sum(values) for values in zip(*limits.values(), strict=True))
    return Shaper(rate, shapers[0].framings, limits, sent, warning)


def _htb(qdisc: Qdisc) -> Shaper:
    children: dict[int, list[HtbClass]] = {}
    for item in qdisc.classes:
        children.setdefault(item.parent, []).append(item)

    def most(item: HtbClass) -> float:
        below = children.get(item.handle)
        return min(item.ceil, sum(map(most, below))) if below else item.ceil

    def leaves(item: HtbClass) -> list[HtbClass]:
        return [leaf for child in children.get(item.handle, ()) for leaf in leaves(child)] or [item]

    tops = children.get(ROOT, [])
    limits = {top.handle: Limit(min(top.rate, most(top)), top.sent_bytes) for top in tops}
    default = qdisc.handle | qdisc.default_class
    usual = next((top for top in tops if any(leaf.handle == default for leaf in leaves(top))), None)
    framings = (*qdisc.framings, (usual or tops[0]).framing) if tops else ()
    if usual is None:
        text = "its htb has no default class, so traffic that no filter picks out is not shaped"
        return Shaper(0.0, framings, limits, qdisc.sent_bytes, text)
    rate = limits[usual.handle].rate
    if len(tops) > 1:
        text = "its htb has several top classes, which do not lend to each other, so its rate depends on the traffic"
        return Shaper(rate, framings, limits, qdisc.sent_bytes, text)
    # A leaf gets its own rate even when its parent has none to spare.
    if sum(min(leaf.rate, leaf.ceil) for leaf in leaves(usual)) > _OVERSOLD * rate:
        return Shaper(rate, framings, warning="its htb's classes are promised more than their top class's rate")
    return Shaper(rate, framings)
