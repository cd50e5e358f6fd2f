"""Keeps watch over the costs in force, since the network that they were judged on does not last."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from trimtab.control.change.trial import routers_on_paths
from trimtab.ospf.graph import CostChanges, LinkId
from trimtab.ospf.reroute import reroute_by_costs, reroute_from
from trimtab.strategies.base import Snapshot
from trimtab.strategies.detours import closed_detour
from trimtab.strategies.path_rules import exit_objection, harm_by_filter


class _Review(NamedTuple):
    """A topology on which a cost passed, and the links that it gave traffic there."""

    digest: str
    shape: str
    cost: int
    favoured: frozenset[LinkId]


class StandingCosts:
    """Holds each of our costs in one area against the operator's, again after every change of topology."""

    def __init__(self, hears: Callable[[Collection[str], float], bool]) -> None:
        self._hears = hears
        self._passed: dict[LinkId, _Review] = {}

    def tried(self, snapshot: Snapshot, undoing: CostChanges) -> None:
        """A trial has kept the cost of the first of these links, which has the operator's cost beside it."""
        self._pass(snapshot, undoing[0][0], _favoured(snapshot, undoing))

    def objection(self, snapshot: Snapshot, undoing: CostChanges) -> str | None:
        """Why our cost on the first of these links must go. Call once a poll, when no change is under way."""
        area, (link, _) = snapshot.area, undoing[0]
        passed = self._passed.get(link)
        if passed and passed.cost != area.costs[link]:
            passed = None  # it followed the other end of its link, whose trial spoke for both
        is_reviewed = passed is not None and passed.digest == area.digest
        if is_reviewed and not snapshot.symmetry:
            return None
        favoured = passed.favoured if passed and is_reviewed else _favoured(snapshot, undoing)
        routers = routers_on_paths(reroute_by_costs(area, undoing), undoing, link.router)
        is_heard = self._hears(routers.union(other.router for other in favoured) - {link.router}, snapshot.now)
        # Rules can be loaded at any time, and not only when the topology changes.
        if harm := harm_by_filter(snapshot, undoing):
            return harm
        if is_reviewed or not is_heard:
            return None
        if passed and (why := _new_harm(snapshot, undoing, favoured - passed.favoured, passed.shape != area.shape)):
            return f"the network has changed, and its cost would no longer be allowed: {why}"
        self._pass(snapshot, link, favoured)
        return None

    def _pass(self, snapshot: Snapshot, link: LinkId, favoured: frozenset[LinkId]) -> None:
        area = snapshot.area
        self._passed[link] = _Review(area.digest, area.shape, area.costs[link], favoured)


def _favoured(snapshot: Snapshot, undoing: CostChanges) -> frozenset[LinkId]:
    """The links that carry more than on the operator's costs, and for which this change is needed or is enough."""
    area = snapshot.area
    needed_for = reroute_by_costs(area, undoing).losing
    baselines = tuple((link, snapshot.baseline(link)) for link in snapshot.changed)
    others = tuple(change for change in baselines if change not in undoing)
    if not others:
        return needed_for
    alone, together = reroute_from(area, baselines, others), reroute_from(area, baselines, ())
    return needed_for.union(alone.gaining).intersection(together.gaining)


def _new_harm(snapshot: Snapshot, undoing: CostChanges, untried: frozenset[LinkId], is_new_shape: bool) -> str | None:
    """After a failure no trial has seen the new paths, so there what a router without an agent drops is unknown."""
    note = closed_detour(snapshot, sorted(untried), trusts_far_ends=not is_new_shape)
    if not note and is_new_shape:
        note = exit_objection(snapshot, undoing)
    return note.text if note else None
