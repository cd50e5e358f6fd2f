"""Reads `show ip ospf interface`, as text or JSON."""

import json
import re

from trimtab.ospf.lsa import ParseError, to_dotted, to_number, valid_address
from trimtab.router.view import Interface

_HEADING = re.compile(r"^(\S+) is (?:up|down)\b", re.MULTILINE)
_INDEX = re.compile(r"ifindex (\d+)")
_ADDRESS = re.compile(
    r"(?:Internet Address ([\d.]+)/|This interface is UNNUMBERED).*?Area ([\d.]+)(?:.*?Cost: (\d+))?", re.DOTALL
)


def parse_interfaces(text: str) -> tuple[Interface, ...]:
    """One `Interface` for each OSPF address, sorted by name."""
    found = _from_json(text) if text.lstrip().startswith("{") else _from_text(text)
    return tuple(sorted(found))


def _from_text(text: str) -> list[Interface]:
    found = []
    parts = _HEADING.split(text)
    for name, body in zip(parts[1::2], parts[2::2], strict=True):
        index = _INDEX.search(body)
        for address, area, cost in _ADDRESS.findall(body):
            if not cost or not index:
                raise ParseError("the list of interfaces is cut off")
            link_data = address or to_dotted(to_number(index[1]))  # an unnumbered interface goes by its index
            found.append(Interface(name, valid_address(link_data), valid_address(area), to_number(cost)))
    return found


def _from_json(text: str) -> list[Interface]:
    try:
        document = json.loads(text)
        # Naming a VRF wraps the answer in an object keyed by that name.
        body = document if "interfaces" in document else next(iter(document.values()), {})
        return [
            Interface(
                name,
                valid_address(item.get("ipAddress") or to_dotted(item["ifIndex"])),
                valid_address(item["area"].partition(" ")[0]),
                int(item["cost"]),
            )
            for name, item in body.get("interfaces", {}).items()
            if "cost" in item
        ]
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
        raise ParseError(f"the list of interfaces is damaged or cut off: {error}") from None
