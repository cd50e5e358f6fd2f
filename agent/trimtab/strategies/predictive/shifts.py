"""The load that each of many cost changes would move, worked out for all of them at once.

A case is one link and one destination. In a case, each router has a tie cost: the link's cost at which its path over
the link is as short as its best other path. Costs between the same two tie costs route alike, so each distinct routing
of a case is worked out only once, however many moves lead to it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from trimtab.flow.arcs import FAR, Arcs, Floats, Ints, spread
from trimtab.flow.routing import Routing

_CELLS_AT_ONCE = 500_000  # arcs or nodes, times cases; more would take fewer numpy calls and more memory


class Move(NamedTuple):
    """A new cost for one link, which is numbered as in the `Layout`."""

    link: int
    cost: int


class Routed(Protocol):
    """Demands routed under one set of costs; see `RoutingState`."""

    arcs: Arcs
    demand: Floats
    costs: Ints
    distance: Ints
    detours: Ints
    by_destination: Floats

    def prepare(self, links: Sequence[int]) -> None: ...

    def without(self, link: int) -> tuple[Ints, Ints]: ...

    def count_work(self, cells: int) -> None: ...


class Cases(NamedTuple):
    """Pairs of a link and a destination, sorted by link."""

    link: Ints  # (cases,)
    column: Ints  # (cases,): the destination
    others: Ints  # (nodes, cases): the distance to beat; without the link for a raise, and the present one for a cut
    tie: Ints  # (nodes, cases): the link's cost at which the path over it is as long as `others`


def shifts_of(state: Routed, moves: Sequence[Move]) -> Floats:
    """(moves, links): the bit/s that each move alone would add to each link, with no change at the link's far end."""
    shifts = np.zeros((len(moves), state.arcs.links))
    links, costs = np.array(moves, dtype=np.intp).reshape(-1, 2).T
    raises = np.flatnonzero(costs > state.costs[links])
    if len(raises):
        cases = cases_of_raises(state, links[raises])
        for numbers, added in _partial_shifts(state, cases, links[raises], costs[raises]):
            shifts[raises[numbers]] += added
    cuts = np.flatnonzero(costs < state.costs[links])
    if len(cuts):
        cases = _cases_of_cuts(state, links[cuts], costs[cuts])
        for numbers, added in _partial_shifts(state, cases, links[cuts], costs[cuts]):
            shifts[cuts[numbers]] += added
    return shifts


def cases_of_raises(state: Routed, links: Ints) -> Cases:
    """Each of these links, with each destination that uses it."""
    distinct = np.unique(links).tolist()
    state.prepare(distinct)
    columns, others = zip(*map(state.without, distinct), strict=True)
    link = np.repeat(distinct, list(map(len, columns)))
    return _with_tie_costs(state, link, np.concatenate(columns), np.hstack(others))


def _cases_of_cuts(state: Routed, links: Ints, costs: Ints) -> Cases:
    """Each of these links, with each destination that would use it at the lowest of its `costs`."""
    arcs = state.arcs
    deepest_cut = np.zeros(arcs.links, dtype=np.int32)
    np.maximum.at(deepest_cut, links, state.costs[links] - costs)
    cut_arcs = np.flatnonzero(deepest_cut[arcs.link])
    position, column = np.nonzero(state.detours[cut_arcs] <= deepest_cut[arcs.link[cut_arcs], None])
    # A LAN interface has several arcs, which must make only one case for a destination.
    link, column = np.divmod(np.unique(arcs.link[cut_arcs[position]] * arcs.nodes + column), arcs.nodes)
    return _with_tie_costs(state, link, column, state.distance[:, column])


def _with_tie_costs(state: Routed, link: Ints, column: Ints, others: Ints) -> Cases:
    arcs = state.arcs
    case, arc = arcs.of_links(link)
    onward = np.full(len(link), FAR, dtype=np.int32)  # from the link's far end to the destination
    np.minimum.at(onward, case, others[arcs.target[arc], case])
    tie = others - onward - state.distance[:, arcs.owner[link]]
    return Cases(link, column, others, tie)


def _partial_shifts(state: Routed, cases: Cases, links: Ints, costs: Ints) -> Iterator[tuple[Ints, Floats]]:
    """Batches that add up to the shifts of the moves given by `links` and `costs`.

    Each holds the indices of some moves, and the (those moves, links) bit/s that they add for some destinations.
    """
    move, case, routing_key = _reroutings(state, cases, links, costs)
    _, representative, routing = np.unique(routing_key, return_index=True, return_inverse=True)
    batch_size = max(1, _CELLS_AT_ONCE // len(state.arcs.link))
    for start in range(0, len(representative), batch_size):
        batch = representative[start : start + batch_size]
        added = _load_changes(state, cases, case[batch], costs[move[batch]])
        in_batch = np.flatnonzero((routing >= start) & (routing < start + batch_size))
        numbers, row = np.unique(move[in_batch], return_inverse=True)
        leads_to = np.zeros((len(numbers), len(batch)))  # 1 where a move leads to a routing
        leads_to[row, routing[in_batch] - start] = 1
        yield numbers, leads_to @ added


def _reroutings(state: Routed, cases: Cases, links: Ints, costs: Ints) -> tuple[Ints, Ints, Ints]:
    """Every move and case whose routing that move changes, and a key that is equal where the new routings are."""
    first_case = np.searchsorted(cases.link, links)
    move, case = spread(first_case, np.searchsorted(cases.link, links, "right") - first_case)
    # A cost's rank is the number of tie costs below it less the number above it, so it lies within plus or minus
    # `nodes`. Two costs have the same rank exactly when they give the same routing.
    nodes = len(cases.tie)
    rank = np.zeros(len(move), dtype=np.intp)
    batch_size = _CELLS_AT_ONCE // nodes
    for start in range(0, len(move), batch_size):
        batch = slice(start, start + batch_size)
        rank[batch] = np.sign(costs[move[batch]].astype(np.int32) - cases.tie[:, case[batch]]).sum(axis=0)
    present_rank = np.sign(state.costs[cases.link] - cases.tie).sum(axis=0)
    differs = rank != present_rank[case]
    case = case[differs]
    return move[differs], case, case * (2 * nodes + 1) + rank[differs]


def _load_changes(state: Routed, cases: Cases, case: Ints, costs: Ints) -> Floats:
    """(len(case), links): the bit/s that each link gains for a case's destination, when its link takes that cost."""
    arcs = state.arcs
    link, column = cases.link[case], cases.column[case]
    costs = costs.astype(np.int32)
    distance = cases.others[:, case] + np.minimum(0, costs - cases.tie[:, case])
    detours = arcs.detours(distance, state.costs)
    position, arc = arcs.of_links(link)
    detours[arc, position] += (costs - state.costs[link])[position]
    state.count_work(detours.size)
    loads = Routing(arcs, detours == 0).loads_by_column(state.demand[:, column])
    loads -= state.by_destination[column]
    return loads
