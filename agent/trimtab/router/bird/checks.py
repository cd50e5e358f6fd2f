"""The checks that only BIRD needs."""

import re
from collections.abc import Callable, Iterator, Sequence
from ipaddress import IPv4Network

from trimtab.errors import ConfigLocked, RouterError
from trimtab.router.bird.copy import Cost
from trimtab.router.bird.loader import Loader
from trimtab.router.finding import OK, PROBLEM, WARNING, Finding, slow_failover
from trimtab.router.overrides import Override, covering, overrides_finding

# A route's prefix, its mark as the best, and its next line.
_ROUTE = re.compile(r"^(\d+\.\d+\.\d+\.\d+/\d+) +\w+ \[[^\]\n]*\] (\*?).*(\n\s+via)?", re.MULTILINE)


def copy_loads(loader: Loader, costs: Sequence[Cost]) -> Finding:
    try:
        loader.try_copy(costs)
    except (RouterError, OSError) as error:
        level = WARNING if isinstance(error, ConfigLocked) else PROBLEM
        return Finding("reconfigure", level, str(error), "until that is mended, the agent only measures and reports")
    return Finding("reconfigure", OK, "BIRD accepts a copy of its config with other costs")


def failover(slow: set[str]) -> Iterator[Finding]:
    return slow_failover(slow, "add 'protocol bfd {}', and set 'bfd on' at both ends of each link")


def overriding_routes(show: Callable[..., list[str]]) -> Finding:
    """BGP's more specific routes are not searched, since a whole table would take minutes to list."""
    ospf, static = map(_ROUTE.findall, show("route protocol {}", "route where source = RTS_STATIC primary"))
    networks = {IPv4Network(prefix, strict=False) for prefix, _, _ in ospf}
    routed = {prefix: bool(mark) for prefix, mark, via in ospf if via}
    found = {prefix: Override(prefix, "", prefix) for prefix, is_best in routed.items() if not is_best}
    for prefix, _, _ in static:
        if (wider := covering(prefix, networks)) in routed:
            found[prefix] = Override(prefix, "static", wider)
    return overrides_finding(list(found.values()))
