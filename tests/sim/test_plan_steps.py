"""The steps of a plan must be ones that their trials will keep."""

import numpy as np
import pytest

from tests.support.sims import Sim, traffic
from trimtab.strategies.predictive.batch import independent_steps
from trimtab.strategies.predictive.deep_search import DeepSearch, _on_the_way
from trimtab.strategies.predictive.layout import Layout
from trimtab.strategies.predictive.model import TrafficModel
from trimtab.strategies.predictive.observation import observation_of
from trimtab.strategies.predictive.parameters import Tuning
from trimtab.strategies.predictive.search import Search
from trimtab.strategies.predictive.shifts import Move


def seen_by(sim, router):
    snapshot = sim.agent(router).snapshots["0.0.0.0"]
    layout = Layout(snapshot.area)
    return snapshot, TrafficModel(layout, observation_of(layout, snapshot), ())


def move(sim, snapshot, model, label, cost):
    name = f"{label.partition(':')[0]} {sim.name(label)}"
    return Move([snapshot.name(link) for link in model.layout.links].index(name), cost)


@pytest.mark.parametrize(("way_round", "at_once"), [(13, 1), (100, 2)], ids=["a joint path", "none"])
def test_changes_are_made_together_only_if_they_open_no_path_between_them(way_round, at_once):
    costs = {"AB": 30, "AX": 10, "XB": 10, "BC": 30, "BY": 10, "YC": 10, "AZ": 12, "ZC": way_round}
    sim = Sim([(ends, cost, 10) for ends, cost in costs.items()], [traffic("AC", 1)]).wait(20)
    snapshot, model = seen_by(sim, "A")
    first, second = (move(sim, snapshot, model, label, 10) for label in ("A:to-B", "B:to-C"))
    assert not (model.present.after(first).touched & model.present.after(second).touched).any()
    assert len(independent_steps(snapshot, [(model.present.after(first).after(second), "")])) == at_once


@pytest.mark.parametrize(("detour", "is_taken"), [(18, True), (14, False)])
def test_a_long_plan_passes_through_no_heavy_overload_though_the_operators_costs_have_one(detour, is_taken):
    sim = Sim([("DE", 10, 10), ("DI", 10, detour), ("IE", 10, detour)], [traffic("DE", 20)])
    snapshot, model = seen_by(sim.wait(40), "D")
    assert (model.baseline.peak, model.present.peak) == pytest.approx((2, 1), abs=0.1)
    search = Search(model, Tuning(), (), np.zeros(len(model.present.costs), dtype=bool))
    step = model.present.after(move(sim, snapshot, model, "D:to-E", 21))
    with search.passing_through_worse():
        assert search.is_safe(model.present, step)
        assert bool(_on_the_way(search, step.costs)) == is_taken


def test_the_deep_search_keeps_to_the_effort_of_a_poll():
    sim = Sim([(ends, 10, 10) for ends in ("DE", "DI", "IE", "DJ", "JE")], [traffic("DE", 40)]).wait(5)

    def work_after(spent):
        _, model = seen_by(sim, "D")
        search = Search(model, Tuning(), (), np.zeros(len(model.present.costs), dtype=bool))
        model.work = spent
        DeepSearch(model.present).advance(search)
        return model.work - spent

    assert 0 < work_after(10**9) < work_after(0) / 4
