"""Reads from the running config what only it can tell: which costs are configured, and the operator's marks."""

import re
from collections.abc import Mapping

from trimtab.errors import printable
from trimtab.ospf.lsa import ParseError, to_number
from trimtab.router.view import WHOLE_INTERFACE, CostLines, RunningConfig
from trimtab.tags import tags_in

_QUICK = re.compile(r"ip ospf (bfd|dead-interval (minimal|[1-4]\b))")
OSPF, OSPF6 = "ospf", "ospf6"
_COST = {OSPF: re.compile(r"ip ospf cost (\d+)(?: ([\d.]+))?"), OSPF6: re.compile(r"ipv6 ospf6 cost (\d+)()")}


def parse_running_config(text: str, vrf: str | None = None, protocol: str = OSPF) -> RunningConfig:
    """Read `show running-config`. Raises ParseError if it is cut off or lacks the protocol."""
    # vtysh frames the config with these lines. The daemon itself does not, but its socket marks a reply's end.
    if "Current configuration" in text[:80] and not text.rstrip().endswith("\nend"):
        raise ParseError("the running config is cut off")
    return _parse(text, vrf, protocol)


def parse_saved_costs(text: str, vrf: str | None, protocol: str = OSPF) -> Mapping[str, CostLines] | None:
    """The cost lines of a saved config, by interface. None if it is unreadable or lacks the protocol."""
    try:
        return _parse(text, vrf, protocol).costs
    except ParseError:
        return None


def parse_tags(lines: str) -> Mapping[str, tuple[str, ...]]:
    """The tags in some lines for vtysh, by interface. Unlike a daemon's own output, these need not be indented."""
    tags = {}
    interface = None
    for words in filter(None, map(str.split, lines.splitlines())):
        if words[0] == "interface":
            interface = _interface_of(words, None)
        elif interface and words[0] == "description":
            tags[interface] = tags_in(" ".join(words))
    return tags


def with_cost(text: str, vrf: str | None, protocol: str, name: str, address: str, cost: int | None) -> str:
    """A saved config in which that one cost line has another value, or is gone. Every other byte stays."""
    lines = []
    interface = None
    for line in text.splitlines(keepends=True):
        if line.strip() and not line.startswith(" "):
            interface = _interface_of(line.split(), vrf)
        found = _COST[protocol].fullmatch(line.strip())
        if interface != name or not found or (found[2] or WHOLE_INTERFACE) != address:
            lines.append(line)
        elif cost is not None:
            lines.append(line.replace(f"cost {found[1]}", f"cost {cost:d}"))
    return "".join(lines)


def _named_vrf(words: list[str]) -> str | None:
    """The VRF that ends a line such as "interface eth0 vrf red"."""
    return words[-1] if len(words) > 3 and words[-2] == "vrf" else None


def _interface_of(words: list[str], vrf: str | None) -> str | None:
    """The interface whose section this line opens, unless it is another VRF's."""
    # Newer FRR leaves out an interface's VRF where its name is unique anyway.
    in_vrf = _named_vrf(words) in (None, vrf or "default")
    return words[1] if words[0] == "interface" and len(words) > 1 and in_vrf else None


def _parse(text: str, vrf: str | None, protocol: str) -> RunningConfig:
    costs: dict[str, dict[str, int]] = {}
    tags = {}
    quick = set()
    maximum_paths = reference = None
    has_ospf = in_ospf = False
    interface = None
    for line in text.splitlines():
        words = line.split()
        # ospfd puts a comment, with no indent, in the middle of `router ospf` when `auto-cost` is set.
        if not words or line.startswith("!"):
            continue
        if not line.startswith(" "):
            in_vrf = (_named_vrf(words) or "default") == (vrf or "default")
            interface = _interface_of(words, vrf)
            in_ospf = words[:2] == ["router", protocol] and in_vrf
            has_ospf |= in_ospf
        elif interface and (cost := _COST[protocol].fullmatch(line.strip())):
            costs.setdefault(interface, {})[cost[2] or WHOLE_INTERFACE] = to_number(cost[1])
        elif interface and words[0] == "description" and (found := tags_in(line)):
            tags[interface] = found
        elif interface and _QUICK.match(line.strip()):
            quick.add(interface)
        elif in_ospf and words[0] == "maximum-paths" and words[-1].isdigit():
            maximum_paths = to_number(words[-1])
        elif in_ospf and words[:2] == ["auto-cost", "reference-bandwidth"] and words[-1].isdigit():
            reference = to_number(words[-1])
    if not has_ospf:
        name = "OSPF" if protocol == OSPF else "OSPFv3"
        raise ParseError(f"{name} is not configured" + (f" in VRF {vrf}" if vrf else ""))
    return RunningConfig(costs, tags, maximum_paths, frozenset(quick), _hostname(text), reference_bandwidth=reference)


def _hostname(text: str) -> str:
    named = re.search(r"^hostname (\S+)", text, re.MULTILINE)
    return printable(named[1], 32) if named else ""
