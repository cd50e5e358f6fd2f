"""Forecasts across areas, where a new cost also changes the summaries that the border routers issue."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from trimtab.flow.arcs import FAR, Floats, Ints
from trimtab.flow.areas import AreaRouting
from trimtab.ospf.lsa import MAX_COST
from trimtab.strategies.predictive.forecast import RoutingState
from trimtab.strategies.predictive.shifts import Move

_BEYOND_ANY_COST = 64 * MAX_COST  # a link at this cost is used only where there is no other way


class AcrossAreas(RoutingState):
    """Routes here are no shortest paths, so each move is forecast in full from the distances inside each area."""

    @cached_property
    def _routing_by_area(self) -> AreaRouting:
        assert self.model.layout.across
        return self.model.layout.across

    @cached_property
    def _inside(self) -> list[Ints]:
        return self._routing_by_area.inside(self.costs)

    @cached_property
    def _inside_without(self) -> dict[int, Ints]:
        """By link: the distances in its area if it were gone."""
        return {}

    def shifts(self, moves: Sequence[Move]) -> Floats:
        loads = np.array([self.after(move).by_destination.sum(axis=0) for move in moves])
        shifts: Floats = loads.reshape(len(moves), self.arcs.links) - self.by_destination.sum(axis=0)
        return shifts

    def ties_of_raises(self, links: Sequence[int]) -> tuple[Ints, Ints, Ints]:
        found = []
        for link in links:
            further = self._routes_after(Move(link, _BEYOND_ANY_COST))[2] - self.distance
            is_in_use = (self.detours[self.arcs.link == link] == 0).any(axis=0)
            columns = np.flatnonzero(further.any(axis=0) | is_in_use)
            further = further[:, columns]
            has_tie = ((further > 0) & (further < MAX_COST)) | (np.arange(len(further)) == self.arcs.owner[link])[
                :, None
            ]
            found.append((np.full(len(columns), link), columns, np.where(has_tie, self.costs[link] + further, 0)))
        each_link, each_column, ties = zip(*found, strict=True)
        return np.concatenate(each_link), np.concatenate(each_column), np.hstack(ties)

    def _after_one_end(self, move: Move) -> RoutingState:
        costs, inside, distance, detours = self._routes_after(move)
        state = self._rerouted(move, costs, distance, detours, np.arange(self.arcs.nodes))
        state._inside = inside
        return state

    def _routes_after(self, move: Move) -> tuple[Ints, list[Ints], Ints, Ints]:
        """The costs, the distances inside each area, and what `AreaRouting.routes` gives for them."""
        routing, (link, cost) = self._routing_by_area, move
        area = routing.area_of[link]
        arcs, costs = routing.area_arcs[area], self.costs.copy()
        if link not in self._inside_without:
            costs[link] = FAR
            self._inside_without[link] = arcs.distances(costs)
        costs[link] = cost
        otherwise, inside = self._inside_without[link], list(self._inside)
        onward = otherwise[arcs.target[arcs.link == link]].min(axis=0)
        inside[area] = np.minimum(otherwise, otherwise[:, arcs.owner[link], None] + (cost + onward))
        self.count_work(self.detours.size)
        return costs, inside, *routing.routes(costs, inside)
