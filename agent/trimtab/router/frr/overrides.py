"""Finds the routes that zebra prefers to OSPF's."""

import re
from collections.abc import Callable
from ipaddress import IPv4Network

from trimtab.router.overrides import Override, covering

_ROUTE = re.compile(r"^[A-Za-z](?:\[\d+\])?([> ])\S? *(\d+\.\d+\.\d+\.\d+/\d+)(.*)", re.MULTILINE)
_BEST = re.compile(r'Known via "([\w-]+)[^"]*", distance (\d+).*\bbest\b')
# The kinds that are searched for more specific routes. BGP's are not, since a whole table would take minutes to list.
_SET_BY_HAND = ("static", "kernel")


def find_overrides(show: Callable[[str], str], vrf: str | None, most_named: int) -> list[Override]:
    """`show` asks zebra. Only the first `most_named` are sure to have their kind, which may take a command each."""
    command = f"show ip route vrf {vrf}" if vrf else "show ip route"
    ospf = _ROUTE.findall(show(f"{command} ospf"))
    routed = {prefix: mark == ">" for mark, prefix, rest in ospf if "directly connected" not in rest}
    networks = {IPv4Network(prefix, strict=False) for _, prefix, _ in ospf}
    found = {}
    for kind in _SET_BY_HAND:
        for mark, prefix, _ in _ROUTE.findall(show(f"{command} {kind}")):
            if mark == ">" and (wider := covering(prefix, networks)) in routed:
                found[prefix] = Override(prefix, kind, wider)
    for prefix in (prefix for prefix, is_selected in routed.items() if not is_selected and prefix not in found):
        best = _BEST.search(show(f"{command} {prefix}")) if len(found) < most_named else None
        if not best or best[1] not in ("connected", "local", "ospf"):
            found[prefix] = Override(prefix, best[1] if best else "", prefix)
    return list(found.values())
