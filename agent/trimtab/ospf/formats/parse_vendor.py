"""Reads any vendor's saved LSDB by its rules.

A rule is a pattern whose groups name what they capture. `new_lsa` and `new_link` begin one. A group in _HEADINGS
holds for all LSAs from there on, one in _OF_LINK belongs to the last link, and any other to the last LSA.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from trimtab.errors import printable
from trimtab.ospf.formats import TERMINAL_NOISE
from trimtab.ospf.formats.record import ABR_FLAG, ASBR_FLAG, LINKS, VIRTUAL_FLAG, add_record
from trimtab.ospf.formats.vendors import Vendor
from trimtab.ospf.lsa import BACKBONE, MAX_AGE, Dump, LinkKind, ParseError, to_area, to_dotted, to_int

Record = dict[str, Any]

_HEADINGS = ("printed_by", "process", "kind", "area")
_OF_LINK = ("target", "data", "cost")
# The first word that is found in a vendor's name for a kind decides.
_KINDS = {
    "opaq": "",
    "asb": "asbr-summary",
    "inter-area-router": "asbr-summary",
    "nssa": "nssa-external",
    "type-7": "nssa-external",
    "extern": "external",
    "summary": "summary",
    "inter-area-prefix": "summary",
    "router": "router",
    "net": "network",
}
_LINK_KINDS = {
    "stub": LinkKind.STUB,
    "virt": LinkKind.VIRTUAL,
    "point": LinkKind.POINT_TO_POINT,
    "p2p": LinkKind.POINT_TO_POINT,
    "transit": LinkKind.TRANSIT,
    "network": LinkKind.TRANSIT,
}
_FLAGS = {"is_abr": ABR_FLAG, "is_asbr": ASBR_FLAG, "ends_virtual_link": VIRTUAL_FLAG}
_AS_FRR = {
    "id": "linkStateId",
    "router": "advertisingRouter",
    "sequence": "lsaSeqNumber",
    "age": "lsaAge",
    "length": "length",
    "links": "numOfLinks",
    "metric": "metric",
    "metric_type": "metricType",
    "forward_to": "forwardAddress",
    "attached": "attachedRouters",
}
_AREA_LISTED = re.compile(r'\bname=("[^"\n]*"|\S+)\s+instance=\S+\s+area-id=([\d.]+)')
_BRIEF_TABLE = re.compile(r"^[ \t]{0,40}Link ID[ \t]{1,40}ADV Router", re.MULTILINE)


def parse_vendor(text: str, vendor: Vendor, dump: Dump) -> None:
    """Add every LSA in `text` to `dump`."""
    text = TERMINAL_NOISE.sub("", text)
    records, kinds = records_in(text, vendor)
    if not _BRIEF_TABLE.search(text):
        dump.kinds.update(kinds)
    # Junos's brief table has each LSA's first line.
    if not any(record.keys() & {"links", "own_links", "mask"} for record in records):
        return
    areas = _area_ids(text, {record["area_name"] for record in records if "area_name" in record})
    for record in records:
        kind = record["kind"]
        record["area"] = "" if kind == "external" else areas.get(record.get("area_name", "")) or _area_of(record)
    if not vendor.shows_flags:
        _infer_flags(records)
    for record in records:
        add_record(dump, record["kind"], record["area"], _as_frr(record))
        if process := record.get("process"):
            dump.instances.add(printable(re.sub(r'[()"]', "", process), 60))
        if record["kind"] == "router" and (owner := record.get("is_own") and record["router"]):
            dump.printed_by.add(owner)
        elif record["kind"] == "router" and "printed_by" in record:
            dump.printed_by.add(record["printed_by"])
    if any("is_own" in rule for rule in vendor.rules):  # these print every kind at once, and no empty heading
        dump.kinds.update(("summary", "asbr-summary", "external"))


def _captures(text: str, vendor: Vendor) -> Iterator[dict[str, str]]:
    """What each match of each rule has captured, in the text's order."""
    matches = (found for rule in vendor.rules for found in re.finditer(rule, text, re.IGNORECASE | re.MULTILINE))
    for found in sorted(matches, key=lambda found: found.start()):
        yield {name: value for name, value in found.groupdict().items() if value is not None}


def records_in(text: str, vendor: Vendor) -> tuple[list[Record], set[str]]:
    """The LSAs that routing depends on, and the kinds that have a heading."""
    headings: dict[str, str] = {}
    records: list[Record] = []
    kinds = set()
    record: Record = {}
    for found in _captures(text, vendor):
        if "kind" in found:
            found["kind"] = _kind(found["kind"], is_of_lsa="new_lsa" in found)
            kinds.add(found["kind"])
        if heading := {name: found.pop(name) for name in _HEADINGS if name in found}:
            headings.update(heading)
            record = {}
        if "new_lsa" in found:
            if "kind" not in headings:
                raise ParseError("an LSA comes before any 'Link States' title: the start is cut off")
            records.append(record := dict(headings))
        if "new_link" in found:
            record.setdefault("own_links", []).append({"kind": found.pop("new_link")})
        for name, value in found.items():
            if name == "attached":
                record.setdefault(name, []).append(value)
            else:
                (record.get("own_links", [{}])[-1] if name in _OF_LINK else record).setdefault(name, value)
    return [record for record in records if record["kind"]], kinds


def _kind(name: str, *, is_of_lsa: bool) -> str:
    kind = next((kind for word, kind in _KINDS.items() if word in name.lower()), None)
    if kind is None and is_of_lsa:
        raise ParseError(f"the kind of LSA '{printable(name, 30)}' is not one of OSPFv2's")
    return kind or ""


def _area_of(record: Record) -> str:
    if "area" not in record:
        raise ParseError(f"the title of the {record['kind']} LSAs names no area: it is cut off")
    return to_area(record["area"])


def _area_ids(text: str, names: set[str]) -> dict[str, str]:
    """RouterOS prints an area's name. Its id is in the list of areas, or else only the backbone's matters."""
    listed = {name.strip('"'): area for name, area in _AREA_LISTED.findall(text)}
    ids = {}
    for place, name in enumerate(sorted(names), 1):
        plain = listed.get(name.strip('"')) or re.sub(r"(?i)^(ospf\W?)?area[\W_]?", "", name.strip('"'))
        if re.fullmatch(r"\d{1,9}|\d+(\.\d+){3}", plain):
            ids[name] = to_area(plain)
        else:
            ids[name] = BACKBONE if "backbone" in plain.lower() or len(names) == 1 else to_dotted(2**32 - place)
    if len(ids) > 1 and (BACKBONE not in ids.values() or len(set(ids.values())) < len(ids)):
        raise ParseError("the areas' names do not tell their ids; save '/routing ospf area print' in the same file")
    return ids


def _infer_flags(records: list[Record]) -> None:
    """A router has a flag if it issues the LSAs that need it."""
    issued = {(record["kind"], record.get("router")) for record in records}
    for record in records:
        router = record.get("router")
        if {("summary", router), ("asbr-summary", router)} & issued:
            record["is_abr"] = True
        if {("external", router), ("nssa-external", router)} & issued:
            record["is_asbr"] = True


def _as_frr(record: Record) -> Record:
    """Under the keys of FRR's JSON. What is missing stays so, for `add_record` to name."""
    fields = {key: record[name] for name, key in _AS_FRR.items() if name in record}
    fields["routerLinks"] = dict(enumerate(map(_link_as_frr, record.get("own_links", ()))))
    fields["flags"] = int(record.get("bits", "0"), 16) | sum(bit for name, bit in _FLAGS.items() if name in record)
    if "metric" in record:
        fields["tos0Metric"] = record["metric"]
    if mask := record.get("mask"):
        fields["networkMask"] = mask if mask.isdecimal() else to_int(mask).bit_count()
    if "is_flushed" in record:
        fields["lsaAge"] = MAX_AGE
    if "area_name" in record:  # RouterOS prints no counts to check
        fields |= {"numOfLinks": len(fields["routerLinks"]), "length": 24 + 4 * len(record.get("attached", ()))}
    return fields


def _link_as_frr(link: Mapping[str, str]) -> Record:
    kind = next((kind for word, kind in _LINK_KINDS.items() if word in link["kind"].lower()), None)
    for name, (known, target, data) in LINKS.items():
        if known is kind:
            keys = {"target": target, "data": data, "cost": "tos0Metric"}
            return {"linkType": name, **{key: link[own] for own, key in keys.items() if own in link}}
    return {"linkType": printable(link["kind"], 40)}
