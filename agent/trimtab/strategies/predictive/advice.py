"""Costs that would help on routers that are only watched. They are told to the operator, and never asked for."""

from dataclasses import replace

import numpy as np

from trimtab.ospf.lsa import MAX_COST
from trimtab.peers.report import WATCHED, Advice
from trimtab.strategies.base import Note, Snapshot
from trimtab.strategies.predictive.diagnosis import relief_in_words
from trimtab.strategies.predictive.forecast import TrafficModel
from trimtab.strategies.predictive.search import Search


def advice_for_watched(
    snapshot: Snapshot, model: TrafficModel, search: Search
) -> tuple[tuple[Advice, ...], Note] | None:
    """Call once `search` has found nothing that the agents can do themselves."""
    observation, links = model.observation, model.layout.links
    is_watched = np.zeros(model.arcs.links, dtype=bool)
    is_watched[: len(links)] = [link in snapshot.links and snapshot.links[link].barred == WATCHED for link in links]
    if not is_watched.any():
        return None
    # Only the watched links move, so that the advice holds without any change of ours.
    lowest, highest = np.where(is_watched, 1, observation.costs), np.where(is_watched, MAX_COST - 1, observation.costs)
    model.observation, model.work = replace(observation, lowest=lowest, highest=highest), 0
    by_hand = Search(model, search.parameters, (), ~is_watched, search.passes_gate)
    by_hand.least_gain = search.least_gain
    goal = by_hand.relieve()
    model.observation = observation
    if goal is None:
        return None
    text = relief_in_words(snapshot, model, goal.utilization, len(goal.moves))
    advice = tuple(Advice(*links[move.link], move.cost, text) for move in goal.moves)
    costs = " and ".join(f"cost {move.cost} on {snapshot.name(links[move.link])}" for move in goal.moves)
    return advice, Note("advice", f"only a watched router can help; set {costs} by hand: {text}")
