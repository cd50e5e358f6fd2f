"""Reads queueing disciplines from what `tc -s -d qdisc` and `tc -s -d class` print."""

import re

from trimtab.measure.qdiscs import ATM, CAKES, PTM, ROOT, Framing, HtbClass, Qdisc
from trimtab.units import parse_rate

# Classes are listed for one interface at a time, and their lines do not name it.
COMMANDS = """qdiscs=$(tc -s -d qdisc); echo "$qdiscs"
for name in $(echo "$qdiscs" | sed -n 's/^qdisc htb [^ ]* dev \\([^ ]*\\) .*/\\1/p' | sort -u); do
echo "classes $name"; tc -s -d class show dev "$name"; done"""

_HANDLE = r"[0-9a-f]{0,4}:[0-9a-f]{0,4}"
_QDISC = re.compile(rf"qdisc (\S+) ({_HANDLE}) dev (\S+) (?:root|parent ({_HANDLE}))")
_CLASS = re.compile(rf"class htb ({_HANDLE}) (?:root|parent ({_HANDLE}))")
_INGRESS = ("ingress", "clsact")


def parse_qdiscs(text: str) -> dict[str, list[Qdisc]]:
    """The egress qdiscs, by interface name."""
    found: dict[str, list[Qdisc]] = {}
    classes: dict[tuple[str, int], list[HtbClass]] = {}
    name = ""
    for record in re.split(r"^(?=qdisc |class |classes )", text, flags=re.MULTILINE):
        if record.startswith("classes "):
            name = record.removeprefix("classes ").strip()
        elif (head := _QDISC.match(record)) and head[1] not in _INGRESS:
            found.setdefault(head[3], []).append(_qdisc(head[1], _handle(head[2]), _handle(head[4]), record))
        elif (head := _CLASS.match(record)) and (rate := _rate(record, "rate")):
            handle, sent = _handle(head[1]), _number(record, "Sent")
            item = HtbClass(handle, _handle(head[2]), rate, _rate(record, "ceil") or rate, sent, _framing(record))
            classes.setdefault((name, handle & 0xFFFF0000), []).append(item)
    return {
        name: [qdisc._replace(classes=tuple(classes.get((name, qdisc.handle), ()))) for qdisc in qdiscs]
        for name, qdiscs in found.items()
    }


def _qdisc(kind: str, handle: int, parent: int, record: str) -> Qdisc:
    options, _, rest = record.partition("\n")
    size_table = rest.partition("Sent ")[0]
    backlog = re.search(r"backlog (\d+)([KM]?)b", rest)
    queued = int(backlog[1]) * {"K": 2**10, "M": 2**20}.get(backlog[2], 1) if backlog else 0
    qdisc = Qdisc(kind, handle, parent, _number(rest, "dropped"), queued, _number(rest, "Sent"))
    if kind == "htb":
        default = re.search(r"\bdefault (?:0x)?([0-9a-f]+)", options)
        return qdisc._replace(framings=(_framing(size_table),), default_class=int(default[1], 16) if default else 0)
    if kind == "tbf":
        return qdisc._replace(rate=_rate(options, "rate"), framings=(_framing(size_table), _framing(options)))
    if kind in CAKES:
        framing = _framing(options)._replace(skips_link_header="raw" not in options.split())
        return qdisc._replace(rate=_rate(options, "bandwidth"), framings=(_framing(size_table), framing))
    return qdisc


def _handle(text: str | None) -> int:
    if text is None:
        return ROOT
    major, minor = (int(part or "0", 16) for part in text.split(":"))
    return major << 16 | minor


def _number(text: str, label: str) -> int:
    found = re.search(rf"\b{label} (-?\d+)", text)
    return int(found[1]) if found else 0


def _rate(text: str, label: str) -> float:
    found = re.search(rf"\b{label} ([1-9]\d*[KMGT]?bit)", text)
    return parse_rate(found[1]) if found else 0.0


def _framing(text: str) -> Framing:
    encoding = next((word for word in text.split() if word in (ATM, PTM)), "")
    return Framing(_number(text, "overhead"), _number(text, "mpu"), encoding)
