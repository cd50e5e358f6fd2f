"""Costs that would help on routers that are only watched. They are told to the operator, and never asked for."""

from dataclasses import replace

import numpy as np

from trimtab.flow.arcs import Bools
from trimtab.ospf.lsa import MAX_COST
from trimtab.peers.report import WATCHED, Advice
from trimtab.strategies.base import Note, Snapshot
from trimtab.strategies.predictive.diagnosis import relief_in_words
from trimtab.strategies.predictive.forecast import RoutingState, TrafficModel
from trimtab.strategies.predictive.search import Search


def advice_for_watched(
    snapshot: Snapshot, model: TrafficModel, search: Search, searched: set[int] | None = None
) -> tuple[tuple[Advice, ...], Note] | None:
    """The costs to set by hand, and a note that lists them. Call it once `search` has found nothing for the agents.

    If the effort runs out before anything is found, `searched` is left holding what has been searched, and a call that
    is given the same set carries on. Otherwise it is left empty.
    """
    if searched is None:
        searched = set()
    links = model.layout.links
    is_watched = np.zeros(model.arcs.links, dtype=bool)
    is_watched[: len(links)] = [link in snapshot.links and snapshot.links[link].barred == WATCHED for link in links]
    if not is_watched.any():
        searched.clear()
        return None
    plan = _plan_for_watched(model, search, is_watched, searched)
    if plan is None:
        return None
    text = relief_in_words(snapshot, model, plan.utilization, len(plan.moves))
    advice = tuple(Advice(*links[move.link], move.cost, text) for move in plan.moves)
    costs = " and ".join(f"cost {move.cost} on {snapshot.name(links[move.link])}" for move in plan.moves)
    return advice, Note("advice", f"only a watched router can help; set {costs} by hand: {text}")


def _plan_for_watched(
    model: TrafficModel, search: Search, is_watched: Bools, searched: set[int]
) -> RoutingState | None:
    """A plan that changes only watched links, so that it holds without any change by the agents."""
    observation = model.observation
    lowest = np.where(is_watched, 1, observation.costs)
    highest = np.where(is_watched, MAX_COST - 1, observation.costs)
    # The search reads the cost ranges from the model, so they are replaced there for its duration.
    model.observation = replace(observation, lowest=lowest, highest=highest)
    model.work = 0  # this search gets a whole decision's effort
    by_hand = Search(model, search.parameters, (), ~is_watched, search.passes_gate)
    by_hand.least_gain = search.least_gain
    by_hand.searched = searched
    plan = by_hand.relieve()
    if not by_hand.is_unfinished:
        searched.clear()
    model.observation = observation
    return plan
