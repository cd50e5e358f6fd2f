"""Carries reports between simulated agents, late or not at all now and then."""

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from trimtab.ospf.graph import Area
from trimtab.peers.report import Report, lifetime


class Post:
    def __init__(self, router_ids: Sequence[str], loss: float, lateness: float, chance: np.random.Generator) -> None:
        self.numbers = {router: number for number, router in enumerate(router_ids)}
        self.standing: dict[str, list[dict[int, Report]]] = {}  # by area, age and sender
        self._loss, self._lateness, self._chance = loss, lateness, chance
        self._oldest = int(lifetime(1.0))  # in polls
        self.sent: deque[dict[str, dict[int, Report]]] = deque(
            ({} for _ in range(self._oldest)), self._oldest + 1
        )  # newest first
        self._age = np.full((len(router_ids),) * 2, self._oldest + 1)  # of the newest to arrive: recipient by sender
        self._late = np.zeros_like(self._age, dtype=bool)
        self.ages: list[list[int]] = self._age.tolist()

    def deliver(self) -> None:
        """Once a poll. Each report meets its own fate on the way to each recipient."""
        fate = self._chance.random(self._age.shape)
        on_time = fate >= self._loss + (1 - self._loss) * self._lateness
        self._age = np.where(on_time, 1, np.where(self._late, 2, np.minimum(self._age + 1, self._oldest + 1)))
        self._late = ~on_time & (fate >= self._loss)
        self.ages = self._age.tolist()
        self.sent.appendleft({})
        areas = {area for batch in self.sent for area in batch}
        self.standing = {area: [*(batch.get(area, {}) for batch in self.sent), {}] for area in areas}


class SimPeers:
    def __init__(self, post: Post, number: int) -> None:
        self._post, self._number = post, number
        self._areas: Mapping[str, Area] = {}
        self._reachable: dict[str, list[tuple[str, int]]] = {}

    def receive(self, me: str, areas: Mapping[str, Area], now: float) -> None:
        if areas is not self._areas:
            self._areas, numbers = areas, self._post.numbers
            self._reachable = {a.id: [(r, numbers[r]) for r in a.routers if r != me] for a in areas.values()}

    def heard(self, area: str) -> Mapping[str, Report]:
        ages, by_age = self._post.ages[self._number], self._post.standing.get(area)
        if by_age is None:
            return {}
        return {router: report for router, n in self._reachable[area] if (report := by_age[ages[n]].get(n))}

    def send(self, reports: Sequence[Report], now: float) -> None:
        for report in reports:
            self._post.sent[0].setdefault(report.area, {})[self._number] = report
