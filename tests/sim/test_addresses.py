"""Agents whose daemon shows no addresses learn them from each other."""

from dataclasses import replace

import pytest

from tests.support.networks import random_network
from trimtab.control.policy import load_policy
from trimtab.ospf.addresses import addresses_in, unaddressed, with_addresses
from trimtab.ospf.graph import Network
from trimtab.sim.demands import Series
from trimtab.sim.simulation import Experiment, Simulation


class Unaddressed:
    """A router that knows only its own addresses."""

    def __init__(self, router):
        self._router, self._known, self._made = router, {}, (None, None)

    def __getattr__(self, name):
        return getattr(self._router, name)

    def learn(self, addresses):
        self._known = {**self._known, **addresses}

    def read(self, now, **flags):
        view = self._router.read(now, **flags)
        true = addresses_in(view.network.areas["0.0.0.0"])
        known = {**self._known, **{place: one for place, one in true.items() if place.router == view.router_id}}
        if self._made[0] != (view, known):
            self._made = (view, known), view._replace(network=Network(with_addresses(view.network.lsdb, known)))
        return self._made[1]


@pytest.mark.parametrize("knowing", [0, 1], ids=["none knows all", "one does"])
@pytest.mark.parametrize("seed", range(4))
def test_all_come_to_the_true_topology_though_letters_are_lost_and_then_fall_silent(seed, knowing):
    topology, demand = random_network(seed)
    experiment = Experiment(topology, Series.steady(demand / 10))
    conditions = replace(experiment.conditions, report_loss=0.2)
    sim = Simulation(replace(experiment, conditions=conditions), load_policy("dm-spf"))
    posted = []
    for agent in list(sim.agents.values())[knowing:]:
        agent.router = Unaddressed(agent.router)
    sim.step()
    assert unaddressed(sim.agents[1].watch.view.network.areas["0.0.0.0"])
    for _ in range(60):
        sim.step()
    digests = {agent.watch.view.network.areas["0.0.0.0"].digest for agent in sim.agents.values()}
    assert digests == {sim.world.networks[0].areas["0.0.0.0"].digest}
    for agent in sim.agents.values():
        agent.peers.post = lambda *letter: posted.append(letter)
    for _ in range(60):
        sim.step()
    assert posted == []
