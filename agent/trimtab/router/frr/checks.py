"""The checks that only FRR and Quagga need."""

from collections.abc import Iterator

from trimtab.errors import RouterError
from trimtab.router.daemon import PATH, Shell
from trimtab.router.finding import ADVICE, Finding, slow_failover
from trimtab.router.frr.dialect import Dialect
from trimtab.router.frr.overrides import find_overrides
from trimtab.router.frr.transport import Transport
from trimtab.router.overrides import MOST_NAMED, overrides_finding

_USE_BFD = "run bfdd, and set 'ip ospf bfd' at both ends of each link"
_USE_TIMERS = "set 'ip ospf hello-interval 1' and 'ip ospf dead-interval 4' at both ends at once, since they must match"


def failover(dialect: Dialect, slow: set[str]) -> Iterator[Finding]:
    return slow_failover(slow, _USE_BFD if dialect.has_bfd else _USE_TIMERS)


def next_hops(dialect: Dialect, shell: Shell) -> Iterator[Finding]:
    if dialect.loses_next_hops and shell(f"{PATH}; ip nexthop")[1].strip():
        text = "after a link flap, this zebra can leave it out of an equal-cost route, so a tie would not split"
        yield Finding("next-hops", ADVICE, text, "in vtysh: no zebra nexthop kernel enable")


def overriding_routes(zebra: Transport, vrf: str | None) -> Finding:
    try:
        return overrides_finding(find_overrides(zebra.show, vrf, MOST_NAMED))
    except RouterError as error:
        text = f"cannot ask zebra whether other routes override OSPF's: {error}"
        fix = "see that 'show ip route ospf' marks each route via a neighbour with '>'"
        return Finding("routes", ADVICE, text, fix)
