import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tests.support.networks import random_network, seeds
from trimtab.ospf.graph import LinkId
from trimtab.ospf.reroute import reroute_by_cost
from trimtab.sim.flooding import flood, port_addresses
from trimtab.sim.references import whole


def shares(fluid, costs):
    """By pair of routers and port."""
    fluid.route(np.array(costs), np.ones(len(costs), dtype=bool))
    count = fluid.arcs.nodes
    return np.array([fluid.flows(unit.reshape(count, count)).routed for unit in np.eye(count * count)])


@given(seeds, st.integers(0, 99), st.integers(1, 8), st.sets(st.integers(0, 15)))
def test_exactly_the_links_on_which_some_demand_gains_or_loses_are_found(seed, port, cost, backups):
    topology, _ = random_network(seed, lans=False)
    fluid, addresses, costs = whole(topology), port_addresses(topology), [one.cost for one in topology.ports]
    costs = [20 * one if number // 2 in backups else one for number, one in enumerate(costs)]
    (area,) = flood(topology, addresses, costs, [True] * len(costs), fluid)[0].areas.values()
    links = [LinkId(topology.router_ids[one.router], at) for one, at in zip(topology.ports, addresses, strict=True)]
    port %= len(costs)
    growth = shares(fluid, [*costs[:port], 5 * cost, *costs[port + 1 :]]) - shares(fluid, costs)
    reroute = reroute_by_cost(area, links[port], 5 * cost)
    assert set(reroute.gaining) == {links[n] for n in np.flatnonzero(growth.max(axis=0) > 1e-9)}
    assert reroute.losing == {links[n] for n in np.flatnonzero(growth.min(axis=0) < -1e-9)}
