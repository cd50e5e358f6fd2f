"""What an interface's queueing disciplines let through, and whether they can be understood at all."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from trimtab.errors import printable

ROOT = 0xFFFFFFFF  # the parent of a root qdisc, and of a top class
MAJOR = 0xFFFF0000  # the part of a class's handle that is its qdisc's
ATM, PTM = "atm", "ptm"
CAKES = ("cake", "cake_mq")

_SHAPERS = ("tbf", "htb", *CAKES)
_PER_HARDWARE_QUEUE = ("mq", "mqprio")
_TAIL_DROP = ("noqueue", "noop", "pfifo_fast", "pfifo", "bfifo", "fq", "red", "gred", "sfb", "pie", "plug")
# These drop packets that they have already accepted, so the sender counts them as sent.
_LATE_DROP = ("fq_codel", "codel", "fq_pie", "sfq", "choke", "hhf", "pfifo_head_drop", "skbprio", "dualpi2", *CAKES)
_SCHEDULERS = ("prio", "drr", "ets", "qfq", "multiq", *_PER_HARDWARE_QUEUE)
_KNOWN = frozenset((*_SHAPERS, *_TAIL_DROP, *_LATE_DROP, *_SCHEDULERS))
_OVERSOLD = 1.05  # leaves may be promised this many times their top class's rate; chosen, to allow for rounding
_ATM_PAYLOAD, _ATM_CELL = 48, 53  # bytes
_PTM_BLOCK = 64  # bytes; PTM's 64/65 encoding adds one byte to each block


class Framing(NamedTuple):
    """How a shaper turns a packet's size into the size that it charges for. Sizes are bytes."""

    overhead: int = 0
    minimum: int = 0
    encoding: str = ""  # ATM, PTM or neither
    skips_link_header: bool = False

    def charged(self, size: float, link_header: int) -> float:
        """The bytes charged for a packet of `size` bytes, of which `link_header` are its link header."""
        if self.skips_link_header:
            size -= link_header
        size = max(size + self.overhead, self.minimum, 1)
        if self.encoding == ATM:
            return math.ceil(size / _ATM_PAYLOAD) * _ATM_CELL
        if self.encoding == PTM:
            return size + math.ceil(size / _PTM_BLOCK)
        return size


class HtbClass(NamedTuple):
    """One class of an htb. Rates are bit/s."""

    handle: int
    parent: int
    rate: float
    ceil: float
    sent_bytes: float = 0
    framing: Framing = Framing()


_Children = Mapping[int, Sequence[HtbClass]]  # an htb's classes, by their parent's handle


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
    """A shaper that cannot borrow from those beside it: an htb's top class, or a hardware queue's shaper."""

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
    """Whether any of these may drop a packet that the sender has already counted as sent."""
    return any(qdisc.kind in _LATE_DROP for qdisc in qdiscs)


def shaper_of(qdiscs: Sequence[Qdisc]) -> Shaper:
    """The shaping that all the egress qdiscs of one interface add up to, with a warning if that is in doubt."""
    root = root_of(qdiscs)
    if root is None:
        return Shaper()
    below = [qdisc for qdisc in qdiscs if qdisc is not root]
    if root.kind in _PER_HARDWARE_QUEUE:
        queues = [qdisc for qdisc in below if qdisc.parent & MAJOR == root.handle]
        shaper = _hardware_queue_shaper(queues, root.kind)
    else:
        shaper = _own_shaper(root)
    if unknown := sorted({qdisc.kind for qdisc in qdiscs} - _KNOWN):
        text = f"its {printable(unknown[0], 16)} queue is not understood, and may limit the rate"
        return shaper._replace(warning=text)
    inner_shapers = [qdisc for qdisc in below if qdisc.rate or qdisc.classes]
    if inner_shapers and shaper == Shaper():
        return Shaper(warning=f"a {inner_shapers[0].kind} under its {root.kind} shapes only part of the traffic")
    return shaper


def _own_shaper(qdisc: Qdisc) -> Shaper:
    """What one qdisc shapes by itself, whatever is below it."""
    if qdisc.kind == "htb":
        return _htb(qdisc)
    if qdisc.rate:
        return Shaper(qdisc.rate, qdisc.framings)
    return Shaper()


def _hardware_queue_shaper(queues: Sequence[Qdisc], kind: str) -> Shaper:
    """The shapers of the hardware `queues` under a root of this `kind`, taken together.

    Each is kept as a limit: they add up only if the traffic is spread, and forwarded packets often keep to one queue.
    """
    shapers = [_own_shaper(qdisc) for qdisc in queues]
    if not any(shaper.rate for shaper in shapers):
        return Shaper()
    if not all(shaper.rate for shaper in shapers):
        return Shaper(warning=f"only some of the queues under its {kind} are shaped")
    warning = next((shaper.warning for shaper in shapers if shaper.warning), "")
    limits = {qdisc.parent: Limit(one.rate, qdisc.sent_bytes) for qdisc, one in zip(queues, shapers, strict=True)}
    rate = sum(limit.rate for limit in limits.values())
    sent = sum(limit.sent_bytes for limit in limits.values())
    return Shaper(rate, shapers[0].framings, limits, sent, warning)


def _htb(qdisc: Qdisc) -> Shaper:
    """An htb's rate is that of the top class above its default class."""
    children: dict[int, list[HtbClass]] = {}
    for item in qdisc.classes:
        children.setdefault(item.parent, []).append(item)
    tops = children.get(ROOT, [])
    limits = {top.handle: Limit(min(top.rate, _ceiling(top, children)), top.sent_bytes) for top in tops}
    default_top = _top_above(qdisc.handle | qdisc.default_class, children)
    framings: tuple[Framing, ...] = ()
    if tops:
        framings = (*qdisc.framings, (default_top or tops[0]).framing)
    if default_top is None:
        text = "its htb has no default class, so traffic that no filter picks out is not shaped"
        return Shaper(0.0, framings, limits, qdisc.sent_bytes, text)
    rate = limits[default_top.handle].rate
    if len(tops) > 1:
        text = "its htb has several top classes, which do not lend to each other, so its rate depends on the traffic"
        return Shaper(rate, framings, limits, qdisc.sent_bytes, text)
    # A leaf gets its own rate even when its parent has none to spare.
    promised = sum(min(leaf.rate, leaf.ceil) for leaf in _leaves(default_top, children))
    if promised > _OVERSOLD * rate:
        return Shaper(rate, framings, warning="its htb's classes are promised more than their top class's rate")
    return Shaper(rate, framings)


def _ceiling(item: HtbClass, children: _Children) -> float:
    """The most bit/s that a class can send: its own ceil, or what its children can send if that is less."""
    below = children.get(item.handle)
    if not below:
        return item.ceil
    return min(item.ceil, sum(_ceiling(child, children) for child in below))


def _leaves(item: HtbClass, children: _Children) -> list[HtbClass]:
    """The leaves under a class, or the class itself if it is one."""
    below = children.get(item.handle)
    if not below:
        return [item]
    return [leaf for child in below for leaf in _leaves(child, children)]


def _top_above(leaf_handle: int, children: _Children) -> HtbClass | None:
    for top in children.get(ROOT, ()):
        if any(leaf.handle == leaf_handle for leaf in _leaves(top, children)):
            return top
    return None
