"""Reads queueing disciplines from what `tc -s -d qdisc` and `tc -s -d class` print."""

import re

from trimtab.measure.qdiscs import ATM, CAKES, MAJOR, PTM, ROOT, Framing, HtbClass, Qdisc
from trimtab.units import parse_rate

# Classes are listed for one interface at a time, and their lines do not name it.
COMMANDS = """qdiscs=$(tc -s -d qdisc); echo "$qdiscs"
for name in $(echo "$qdiscs" | sed -n 's/^qdisc htb [^ ]* dev \\([^ ]*\\) .*/\\1/p' | sort -u); do
echo "classes $name"; tc -s -d class show dev "$name"; done
for name in $(echo "$qdiscs" | sed -n 's/^qdisc [a-z]* ffff: dev \\([^ ]*\\) parent ffff:fff1.*/\\1/p'); do
echo "filters $name"; tc filter show dev "$name" parent ffff:fff2 | grep 'Egress Redirect'; done"""

_HANDLE = r"[0-9a-f]{0,4}:[0-9a-f]{0,4}"
_QDISC = re.compile(rf"qdisc (\S+) ({_HANDLE}) dev (\S+) (?:root|parent ({_HANDLE}))")
_CLASS = re.compile(rf"class htb ({_HANDLE}) (?:root|parent ({_HANDLE}))")
_INGRESS = ("ingress", "clsact")
_SIZE_UNITS = {"": 1, "K": 2**10, "M": 2**20}


def parse_qdiscs(text: str) -> dict[str, list[Qdisc]]:
    """The egress qdiscs, by interface name."""
    found: dict[str, list[Qdisc]] = {}
    classes: dict[tuple[str, int], list[HtbClass]] = {}  # by interface name and their qdisc's handle
    class_interface = ""  # named by the last "classes" line
    for record in re.split(r"^(?=qdisc |class |classes |filters )", text, flags=re.MULTILINE):
        if record.startswith("classes "):
            class_interface = record.removeprefix("classes ").strip()
        elif head := _QDISC.match(record):
            kind, handle, name, parent = head.groups()
            if kind not in _INGRESS:
                found.setdefault(name, []).append(_qdisc(kind, _handle(handle), _handle(parent), record))
        elif item := _htb_class(record):
            classes.setdefault((class_interface, item.handle & MAJOR), []).append(item)
    return {
        name: [qdisc._replace(classes=tuple(classes.get((name, qdisc.handle), ()))) for qdisc in qdiscs]
        for name, qdiscs in found.items()
    }


def parse_ingress_shapers(text: str) -> dict[str, str]:
    """By interface name: the device to which a filter sends what it receives."""
    return dict(re.findall(r"^filters (\S+)\n.*Egress Redirect to device (\S+)\)", text, re.MULTILINE))


def _htb_class(record: str) -> HtbClass | None:
    """None if the record is not that of an htb class with a rate."""
    head = _CLASS.match(record)
    if not head:
        return None
    rate = _rate(record, "rate")
    if not rate:
        return None
    ceil = _rate(record, "ceil") or rate
    return HtbClass(_handle(head[1]), _handle(head[2]), rate, ceil, _number(record, "Sent"), _framing(record))


def _qdisc(kind: str, handle: int, parent: int, record: str) -> Qdisc:
    """From its record, which has a line of options, then any size table, and then the statistics."""
    options, _, rest = record.partition("\n")
    size_table = rest.partition("Sent ")[0]
    qdisc = Qdisc(kind, handle, parent, _number(rest, "dropped"), _backlog(rest), _number(rest, "Sent"))
    if kind == "htb":
        default = re.search(r"\bdefault (?:0x)?([0-9a-f]+)", options)
        default_class = int(default[1], 16) if default else 0
        return qdisc._replace(framings=(_framing(size_table),), default_class=default_class)
    if kind == "tbf":
        return qdisc._replace(rate=_rate(options, "rate"), framings=(_framing(size_table), _framing(options)))
    if kind in CAKES:
        framing = _framing(options)._replace(skips_link_header="raw" not in options.split())
        return qdisc._replace(rate=_rate(options, "bandwidth"), framings=(_framing(size_table), framing))
    return qdisc


def _backlog(text: str) -> int:
    """In bytes."""
    found = re.search(r"backlog (\d+)([KM]?)b", text)
    if not found:
        return 0
    return int(found[1]) * _SIZE_UNITS[found[2]]


def _handle(text: str | None) -> int:
    """A handle such as `1:a` as the kernel's number. None stands for the root."""
    if text is None:
        return ROOT
    major, minor = (int(part or "0", 16) for part in text.split(":"))
    return major << 16 | minor


def _number(text: str, label: str) -> int:
    """The number after `label`, or 0."""
    found = re.search(rf"\b{label} (-?\d+)", text)
    return int(found[1]) if found else 0


def _rate(text: str, label: str) -> float:
    """The rate after `label` in bit/s, or 0."""
    found = re.search(rf"\b{label} ([1-9]\d*[KMGT]?bit)", text)
    return parse_rate(found[1]) if found else 0.0


def _framing(text: str) -> Framing:
    encoding = next((word for word in text.split() if word in (ATM, PTM)), "")
    return Framing(_number(text, "overhead"), _number(text, "mpu"), encoding)
