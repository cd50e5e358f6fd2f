"""Reads `show ip ospf database KIND json`, from FRR 8.0 on."""

import json
import re
from typing import Any

from trimtab.errors import printable
from trimtab.ospf.formats.record import add_record
from trimtab.ospf.lsa import Dump, ParseError, valid_address

_SECTIONS = {
    "routerLinkStates": "router",
    "networkLinkStates": "network",
    "summaryLinkStates": "summary",
    "asbrSummaryLinkStates": "asbr-summary",
    "asExternalLinkStates": "external",
    "nssaExternalLinkStates": "nssa-external",
}
_DOCUMENT = re.compile(r"^[ \t]*(?=\{)", re.MULTILINE)


def parse_json(text: str, dump: Dump) -> None:
    """Add the LSAs of every JSON document in `text`, with or without prompts between them."""
    position = 0
    while start := _DOCUMENT.search(text, position):
        try:
            document, position = json.JSONDecoder().raw_decode(text, start.end())
        except RecursionError:
            raise ParseError("the JSON is nested too deeply") from None
        except ValueError as error:
            raise ParseError(f"the JSON is damaged or cut off: {error}") from None
        # Naming a VRF wraps the answer in an object keyed by that name.
        for body in (document, *document.values()):
            if isinstance(body, dict) and "routerId" in body:
                _read_body(body, dump)


def _read_body(body: dict[str, Any], dump: Dump) -> None:
    """Add the LSAs of one instance's answer."""
    for name, kind in _SECTIONS.items():
        if name not in body:
            continue
        dump.printed_by.add(valid_address(body["routerId"]))
        for title, records in _by_area(name, body[name]).items():
            if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
                raise ParseError(f"{name} is not a list of LSAs")
            if any("lsId" in record for record in records):
                return  # this is the brief table, which has only the LSAs' headers
            area = "" if kind == "external" else valid_address(title.partition(" ")[0])
            for record in records:
                add_record(dump, kind, area, record)
            if records and (instance := _instance(body)):
                dump.instances.add(instance)
        dump.kinds.add(kind)


def _by_area(name: str, section: Any) -> dict[str, Any]:
    """A section's lists of LSAs by area title. Externals have no area, so their title is empty."""
    if not isinstance(section, dict):
        return {"": section}
    by_area = section.get("areas", {})
    if not isinstance(by_area, dict):
        raise ParseError(f"{name} is not laid out as FRR lays it out")
    return by_area


def _instance(body: dict[str, Any]) -> str | None:
    """As "instance 1" or "VRF red", if the answer names either."""
    if "ospfInstance" in body:
        return f"instance {printable(body['ospfInstance'], 40)}"
    if "vrfName" in body:
        return f"VRF {printable(body['vrfName'], 40)}"
    return None
