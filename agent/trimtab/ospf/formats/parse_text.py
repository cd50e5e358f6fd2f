"""Reads the text of `show ip ospf database KIND`, from Quagga 0.99 to FRR 10."""

import re
from typing import Any

from trimtab.errors import printable
from trimtab.ospf.formats import TERMINAL_NOISE
from trimtab.ospf.formats.record import add_record
from trimtab.ospf.lsa import Dump, ParseError, valid_address

_ROUTER = re.compile(r"OSPF Router with ID \(([\d.]+)\)")
_AREA = re.compile(r"\(Area ([\d.]+)")
_TITLES = {
    "Router Link States": "router",
    "Net Link States": "network",
    "Summary Link States": "summary",
    "ASBR-Summary Link States": "asbr-summary",
    "AS External Link States": "external",
    "NSSA-external Link States": "nssa-external",
}
_INSTANCES = {"OSPF Instance": "instance", "VRF Name": "VRF"}
_FIELDS = {
    "Link State ID": "linkStateId",
    "Advertising Router": "advertisingRouter",
    "LS Seq Number": "lsaSeqNumber",
    "Length": "length",
    "Number of Links": "numOfLinks",
    "Network Mask": "networkMask",
    "Metric Type": "metricType",
    "Metric": "metric",
    "Forward Address": "forwardAddress",
}
_LINK_FIELDS = {
    "(Link ID) Neighboring Router ID": "neighborRouterId",
    "(Link ID) Designated Router address": "designatedRouterAddress",
    "(Link ID) Net": "networkAddress",
    "(Link Data) Router Interface address": "routerInterfaceAddress",
    "(Link Data) Network Mask": "networkMask",
    "TOS 0 Metric": "tos0Metric",
}


def parse_text(text: str, dump: Dump) -> None:
    """Add every LSA in `text` to `dump`. Prompts and other commands' output are passed over."""
    kind: str | None = None  # "" within a section that routing does not depend on
    area = ""
    instance = ""  # of the answer that is being read
    next_instance = ""  # an instance is named before the "OSPF Router with ID" line that begins its answer
    record: dict[str, Any] | None = None  # the fields of the LSA that is being read
    records = []
    kinds_listed = []
    for raw in TERMINAL_NOISE.sub("", text).split("\n"):
        line = raw.strip()
        label, colon, value = line.partition(":")
        if label == "LS age":
            if kind is None:
                raise ParseError("an LSA comes before any 'Link States' title: the start is cut off")
            record = {"lsaAge": value.partition("(")[0]}
            records.append((kind, area, record))
            if instance:
                dump.instances.add(instance)
        elif label in _INSTANCES:
            # An instance's answer may also name its VRF, which is always the default.
            if label == "OSPF Instance" or not next_instance.startswith("instance"):
                next_instance = f"{_INSTANCES[label]} {printable(value, 40)}"
        elif colon and record is not None:
            _read_field(record, label, value.strip())
        elif printed_by := _ROUTER.match(line):
            dump.printed_by.add(valid_address(printed_by[1]))
            record = None
            instance = next_instance
            next_instance = ""
        elif not colon and ("Link States" in line or "Opaque-LSA" in line):
            kind, area = _read_title(line)
            record = None
            kinds_listed.append(kind)
        elif line.startswith("Link ID ") and kinds_listed:
            kinds_listed[-1] = ""  # the brief table has the same titles but none of the contents
    dump.kinds.update(kinds_listed)
    for kind, area, fields in records:
        if kind:
            add_record(dump, kind, area, fields)


def _read_title(line: str) -> tuple[str, str]:
    """The kind of LSA and the area that a section's title names. Either may be empty."""
    kind = _TITLES.get(line.partition("(")[0].strip(), "")
    if found := _AREA.search(line):
        return kind, valid_address(found[1])
    if kind not in ("", "external"):
        raise ParseError(f"the title of the {kind} LSAs names no area: it is cut off")
    return kind, ""


def _read_field(record: dict[str, Any], label: str, value: str) -> None:
    """Store one "label: value" line in `record`, under the key that FRR's JSON has for it."""
    word = value.partition(" ")[0]
    if label in _LINK_FIELDS:
        record.get("lastLink", {})[_LINK_FIELDS[label]] = word
    elif label in _FIELDS:
        record.setdefault(_FIELDS[label], word.lstrip("/"))
    elif label == "Link connected to":
        links = record.setdefault("routerLinks", {})
        record["lastLink"] = links[len(links)] = {"linkType": value}
    elif label == "Attached Router":
        record.setdefault("attachedRouters", []).append(word)
    elif label == "Flags" and re.fullmatch(r"0x[0-9a-f]{1,2}", word):
        record.setdefault("flags", int(word, 16))
    elif label == "TOS" and "Metric:" in value:
        record.setdefault("tos0Metric", value.rpartition(":")[2])
    elif label == "NSSA":
        record.setdefault("nssaForwardAddress", value.rpartition(":")[2].strip())
