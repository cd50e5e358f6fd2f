"""Routes that a router prefers to OSPF's. No cost moves the traffic that follows them."""

from collections.abc import Sequence
from ipaddress import IPv4Network
from typing import NamedTuple

from trimtab.router.finding import OK, WARNING, Finding

MOST_NAMED = 5  # routes in one finding, to keep it readable


class Override(NamedTuple):
    """A route that takes some or all of the traffic of OSPF's route to `ospf_prefix`."""

    prefix: str
    kind: str  # as the daemon names it; empty if it was not asked
    ospf_prefix: str

    def __str__(self) -> str:
        within = "" if self.prefix == self.ospf_prefix else f" (within {self.ospf_prefix})"
        return f"{self.kind or 'another'} route to {self.prefix}{within}"


def covering(prefix: str, networks: set[IPv4Network]) -> str:
    """The longest of `networks` that holds this prefix. A default route covers only another default route."""
    network = IPv4Network(prefix, strict=False)
    wider = (network.supernet(new_prefix=length) for length in range(network.prefixlen - 1, 0, -1))
    return next((str(one) for one in (network, *wider) if one in networks), "")


def overrides_finding(overrides: Sequence[Override]) -> Finding:
    if not overrides:
        return Finding("routes", OK, "no other route overrides OSPF's")
    names = [str(override) for override in overrides[:MOST_NAMED]]
    if len(overrides) > MOST_NAMED:
        names.append(f"{len(overrides) - MOST_NAMED} more")
    text = f"no cost moves traffic whose route overrides OSPF's: {', '.join(names)}"
    return Finding("routes", WARNING, text, "if that traffic should move, remove the route or rank it below OSPF's")
