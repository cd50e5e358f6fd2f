"""Routes as they are, and as they would be after a supposed change."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from trimtab.errors import InputError, printable
from trimtab.ospf.graph import LinkId, Network
from trimtab.ospf.lsa import BACKBONE, MAX_COST
from trimtab.ospf.naming import Naming
from trimtab.ospf.routes import Route, routing_table

if TYPE_CHECKING:
    from trimtab.api.names import NameLookup


class Supposition(NamedTuple):
    """What is asked about."""

    costs: dict[LinkId, int]
    down: set[LinkId]  # both ends of each failed link, with those of the failed routers
    dead: set[str]  # routers


def supposition_from(
    cost_words: Iterable[str], fail: Sequence[str], network: Network, names: "NameLookup"
) -> Supposition:
    costs = {link: cost for word, cost in map(_cost, cost_words) for link in names.links(word)}
    dead: set[str] = set()
    down: set[LinkId] = set()
    for word in fail:
        if word in names.routers:
            dead.add(names.routers[word])
        elif risk := names.risks.get(word):
            dead.update(risk.routers)
            down.update(risk.links)
        else:
            down |= names.links(word)
    for area in network.every_area.values():
        down |= {link for link in area.costs if link.router in dead}
        # A dead neighbour takes down a wire, but not an interface that serves others too.
        down |= {e.link for e in area.edges if e.target in dead and e.address and e.link not in area.neighbours_on}
        down |= {far for link in down if (far := area.far_ends.get(link))}
    return Supposition(costs, down, dead)


def _cost(word: str) -> tuple[str, int]:
    link, _, cost = word.rpartition("=")
    is_number = cost.isdecimal() and len(cost) <= len(str(MAX_COST))
    if not link or not is_number or not 1 <= int(cost) <= MAX_COST:
        raise InputError(f"--cost {printable(word, 60)}: expected LINK=COST, with a cost from 1 to {MAX_COST}")
    return link, int(cost)


def as_seen_by(network: Network, router: str) -> Network:
    if router == network.lsdb.router:
        return network
    return Network(network.lsdb._replace(router=router, joined_with=(*network.lsdb.joined_with, network.lsdb.router)))


class RouteChange(NamedTuple):
    """A prefix's route before and after a supposed change. None means that the prefix is unreachable."""

    before: Route | None
    after: Route | None


def route_changes(present: Network, changed: Network, naming: Naming) -> dict[str, RouteChange]:
    """By prefix, where the cost or the next hops differ."""
    before, after = routing_table(present), routing_table(changed)
    moved = {}
    for prefix in {**before, **after}:
        old, new = before.get(prefix), after.get(prefix)
        if old is None or new is None or route_as_json(old, naming) != route_as_json(new, naming):
            moved[prefix] = RouteChange(old, new)
    return moved


def route_as_json(route: Route, naming: Naming) -> dict[str, Any]:
    """`next_hops` is null where the addresses are unknown, since an empty list means an attached network."""
    if not route.next_routers:
        return {"cost": route.cost, "next_hops": route.next_hops}
    routers = [naming.router(router) for router in route.next_routers]
    return {"cost": route.cost, "next_hops": route.next_hops or None, "next_routers": routers}


def with_rfc1583(network: Network, stated: bool | None) -> Network:
    """The network with the setting that a flag states."""
    return network if stated is None else Network(network.lsdb._replace(rfc1583=stated))


def depending_on_rfc1583(network: Network) -> list[str]:
    """The setting matters only to external routes, and only in an area other than the backbone (RFC 2328, 16.4.1)."""
    if network.lsdb.rfc1583 is not None or not network.lsdb.externals or set(network.areas) == {BACKBONE}:
        return []
    usual, other = routing_table(network), routing_table(with_rfc1583(network, True))
    return [p for p, route in usual.items() if (route.cost, route.hops) != (other[p].cost, other[p].hops)]
