"""The answers for one study, as `analyze --json` and `optimize --json` give them."""

from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from trimtab.flow.arcs import Floats
from trimtab.ospf.graph import Area
from trimtab.planning.cost_search import CostSearch, Plan, Rules
from trimtab.planning.outages import LINK, ROUTER, Effect, Outage, Progress, effects_of, error_of, outages_in
from trimtab.planning.study import Study
from trimtab.planning.survey import Survey
from trimtab.planning.syntax import config_lines
from trimtab.planning.upgrades import upgrades_for
from trimtab.tags import OFF

Json = dict[str, Any]

USUAL_CHANGES = 10
# Cells that a search may process before it narrows to one line. Unlike time, that is the same on every run.
_WORK_FOR_COSTS, _WORK_FOR_A_CURE = 1e8, 1e7
_MOST_LOOKED_INTO = 25  # of the worst failures, for a cure and the error


class Answers:
    def __init__(self, survey: Survey, study: Study, progress: Progress) -> None:
        self.survey, self.study, self._progress = survey, study, progress
        pinned = [n for link, n in study.number.items() if OFF in survey.links[link].tags]
        self._rules = Rules(pinned, survey.is_symmetric)
        self.now = study.now

    @cached_property
    def effects(self) -> list[Effect]:
        return effects_of(self.study, list(outages_in(self.survey, self.study)), self._progress)

    @cached_property
    def _survivable(self) -> list[Effect]:
        """The failures of links and of shared risks that cut nobody off."""
        return [
            one for one in self.effects if one.outage.kind != ROUTER and not one.stranded and not one.outage.routers
        ]

    def peaks(self, area: Area) -> Json:
        """Of the links in one of the study's areas, or in all of them."""
        links = [self.study.number[link] for link in area.costs]
        cases = [self.now, *(one.loads for one in self._survivable if one.outage.kind == LINK)]
        now, *failed = (float((loads[links] / self.study.capacity[links]).max(initial=0)) for loads in cases)
        return {"max_utilization": now, "worst_link_failure_utilization": max(failed, default=now)}

    def traffic(self, limit: int, growth: float) -> Json:
        """`limit` failures and upgrades, or all if it is 0."""
        study, listed = self.study, self.effects[: limit or None]
        worst_link = max(
            (one for one in self._survivable if one.outage.kind == LINK), key=lambda one: one.peak, default=None
        )
        highest = np.maximum.reduce([self.now, *(one.loads for one in self.effects)])
        upgrades = islice(upgrades_for(study, self.now, highest, growth), limit or None)
        return {
            "is_exact": study.is_exact,
            "notes": self.survey.notes,
            "busiest": self._busiest(self.now),
            "worst_link_failure": worst_link
            and {**self._named(worst_link.outage), "error": error_of(study, worst_link.outage)},
            "failures": [self._failure(one, looks_into=n < _MOST_LOOKED_INTO) for n, one in enumerate(listed)],
            "growth": growth,
            "upgrades": [
                {
                    "links": [self.survey.links[end].label for end in one.ends],
                    "name": self.survey.shown.wire(one.ends),
                    "capacity_bps": one.capacity,
                    "upgrade_to_bps": one.rate,
                    "own": one.own._asdict(),
                    "after": one.after._asdict(),
                }
                for one in upgrades
            ],
        }

    def costs(self, most_changes: int, *, survives_failures: bool) -> Json:
        study = self.study
        failures = [one.outage.variant(study) for one in self._survivable] if survives_failures else []
        search = CostSearch(study, study.without(()), failures, self._rules, _WORK_FOR_COSTS)
        plan = search.best(most_changes, 0.0, self._progress)

        def figures(plan: Plan) -> Json:
            worst = {"worst_failure_utilization": plan.peak} if survives_failures else {}
            return {"max_utilization": float(plan.utilization[0].max()), **worst}

        changes: list[Json] = []
        stage: Plan | None = plan
        while stage and stage.steps:
            step = stage.steps[-1]
            changes[:0] = ({**self._change(*move), "with_next": move != step[-1], **figures(stage)} for move in step)
            stage = stage.before
        moves = [(study.layout.links[link], cost) for link, cost in plan.moves]
        return {
            "changes": changes,
            "before": figures(search.present),
            "after": figures(plan),
            "is_exact": study.is_exact,
            "notes": self.survey.notes,
            "lines": list(config_lines(self.survey, moves)),
        }

    def _failure(self, effect: Effect, *, looks_into: bool) -> Json:
        outage = effect.outage
        return {
            **self._named(outage),
            "max_utilization": effect.peak,
            "error": error_of(self.study, outage) if looks_into else None,
            "busiest": self._busiest(effect.loads),
            "excess_bps": effect.excess,
            "cut_off_bps": effect.cut_off,
            "lost_bps": effect.lost,
            "cut_off_routers": list(map(self.survey.shown.router, effect.stranded)),
            "cure": self._cure(outage) if effect.peak > 1 and looks_into else None,
        }

    def _cure(self, outage: Outage) -> Json:
        """What costs would do about the overload, if they were set once the failure has happened."""
        self._progress(f"looking for costs that cure the failure of {outage.name}")
        search = CostSearch(self.study, outage.variant(self.study), (), self._rules, _WORK_FOR_A_CURE)
        plan = search.best(USUAL_CHANGES, 1.0, lambda _: None)
        changes: Sequence[Json] = [self._change(*move) for move in plan.moves]
        return {"cures": plan.peak <= 1, "max_utilization": plan.peak, "changes": changes}

    def _named(self, outage: Outage) -> Json:
        return {"kind": outage.kind, "failure": outage.id, "name": outage.name}

    def _link(self, number: int) -> Json:
        link = self.study.layout.links[number]
        return {"link": self.survey.links[link].label, "name": self.survey.shown.link(link)}

    def _busiest(self, loads: Floats) -> Json:
        number = int((loads / self.study.capacity).argmax())
        link = self.study.layout.links[number]
        if name := self.survey.links[link].name:
            return {**self._link(number), "name": f"{name} from {self.survey.shown.router(link.router)}"}
        return self._link(number)

    def _change(self, link: int, cost: int) -> Json:
        return {**self._link(link), "cost": cost, "old_cost": int(self.study.costs[link])}
