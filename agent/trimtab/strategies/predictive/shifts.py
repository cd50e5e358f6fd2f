"""The load that each of many cost changes would move, worked out for all of them at once.

A case is one link and one destination. Each router there has a tie cost, at which its way over the link is as short
as its best other way. Costs between the same two tie costs route alike, so each such routing is worked out once.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from trimtab.flow.arcs import FAR, Floats, Ints, spread
from trimtab.flow.routing import Routing

if TYPE_CHECKING:
    from trimtab.strategies.predictive.forecast import Move, RoutingState

_BATCH = 500_000  # arcs times cases at once; bounds the memory


class Cases(NamedTuple):
    """By case, sorted by link; or node by case."""

    link: Ints
    column: Ints
    others: Ints  # the distance by other links
    tie: Ints  # the link's cost at which the two ways are equally long


def shifts_of(state: "RoutingState", moves: Sequence["Move"]) -> Floats:
    """Move by link: the bit/s that each move alone would add."""
    shifts = np.zeros((len(moves), state.model.arcs.links))
    links, costs = np.array(moves, dtype=np.intp).reshape(-1, 2).T
    raises, cuts = np.flatnonzero(costs > state.costs[links]), np.flatnonzero(costs < state.costs[links])
    if len(raises):
        for numbers, moved in _moved(state, cases_of_raises(state, links[raises]), links[raises], costs[raises]):
            shifts[raises[numbers]] += moved
    if len(cuts):
        for numbers, moved in _moved(state, _cases_of_cuts(state, links[cuts], costs[cuts]), links[cuts], costs[cuts]):
            shifts[cuts[numbers]] += moved
    return shifts


def cases_of_raises(state: "RoutingState", links: Ints) -> Cases:
    """Each of these links, with each destination that uses it."""
    distinct = np.unique(links).tolist()
    state.prepare(distinct)
    columns, others = zip(*map(state.without, distinct), strict=True)
    return _cases(state, np.repeat(distinct, list(map(len, columns))), np.concatenate(columns), np.hstack(others))


def _cases_of_cuts(state: "RoutingState", links: Ints, costs: Ints) -> Cases:
    arcs = state.model.arcs
    deepest = np.zeros(arcs.links, dtype=np.int32)
    np.maximum.at(deepest, links, state.costs[links] - costs)
    own = np.flatnonzero(deepest[arcs.link])
    arc, column = np.nonzero(state.detours[own] <= deepest[arcs.link[own], None])
    link, column = np.divmod(np.unique(arcs.link[own[arc]] * arcs.nodes + column), arcs.nodes)
    return _cases(state, link, column, state.distance[:, column])


def _cases(state: "RoutingState", link: Ints, column: Ints, others: Ints) -> Cases:
    arcs = state.model.arcs
    case, arc = arcs.of_links(link)
    onward = np.full(len(link), FAR, dtype=np.int32)
    np.minimum.at(onward, case, others[arcs.target[arc], case])
    tie = others - onward - state.distance[:, arcs.owner[link]]
    return Cases(link, column, others, tie)


def _moved(state: "RoutingState", cases: Cases, links: Ints, costs: Ints) -> Iterator[tuple[Ints, Floats]]:
    """In batches: the numbers of some moves, and what they add to each link for some of the destinations."""
    first = np.searchsorted(cases.link, links)
    move, case = spread(first, np.searchsorted(cases.link, links, "right") - first)
    # This sum rises with the cost, and stays level for just as long as the routing does.
    nodes, place = len(cases.tie), np.zeros(len(move), dtype=np.intp)
    for start in range(0, len(move), _BATCH // nodes):
        some = slice(start, start + _BATCH // nodes)
        place[some] = np.sign(costs[move[some]].astype(np.int32) - cases.tie[:, case[some]]).sum(axis=0)
    differs = place != np.sign(state.costs[cases.link] - cases.tie).sum(axis=0)[case]
    move, case, place = move[differs], case[differs], place[differs]
    _, sample, routing = np.unique(case * (2 * nodes + 1) + place, return_index=True, return_inverse=True)
    size = max(1, _BATCH // len(state.model.arcs.link))
    for start in range(0, len(sample), size):
        batch = sample[start : start + size]
        moved = _loads(state, cases, case[batch], costs[move[batch]])
        inside = np.flatnonzero((routing >= start) & (routing < start + size))
        numbers, row = np.unique(move[inside], return_inverse=True)
        members = np.zeros((len(numbers), len(batch)))
        members[row, routing[inside] - start] = 1
        yield numbers, members @ moved


def _loads(state: "RoutingState", cases: Cases, case: Ints, costs: Ints) -> Floats:
    """Case by link: how the load changes at those costs."""
    model, link, column = state.model, cases.link[case], cases.column[case]
    arcs, costs = model.arcs, costs.astype(np.int32)
    distance = cases.others[:, case] + np.minimum(0, costs - cases.tie[:, case])
    detours = arcs.detours(distance, state.costs)
    place, arc = arcs.of_links(link)
    detours[arc, place] += (costs - state.costs[link])[place]
    model.work += detours.size
    loads = Routing(arcs, detours == 0).loads_by_column(model.estimate.demand[:, column])
    loads -= state.by_destination[column]
    return loads
