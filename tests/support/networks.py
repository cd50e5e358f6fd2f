import numpy as np
from hypothesis import strategies as st

from trimtab.sim.references import whole
from trimtab.sim.topology import Port, Topology, numbered_ids

seeds = st.integers(0, 2**32)


def random_network(seed, lans=True):
    """With ties, parallel links and perhaps a LAN; dense or sparse demands that overload some link."""
    chance = np.random.default_rng(seed)
    count = int(chance.integers(4, 10))
    groups = [[n, int(chance.integers(n))] for n in range(1, count)]
    groups += [chance.choice(count, 2, replace=False).tolist() for _ in range(count // 2 + 1)]
    groups += [chance.choice(count, 3, replace=False).tolist()] if lans and chance.random() < 0.3 else []
    ports = []
    for segment, group in enumerate(groups):
        rate = float(chance.choice([4e6, 10e6, 10e6, 40e6]))
        ports += [Port(f"{segment}:{n}", n, segment, int(chance.integers(1, 5)) * 5, rate) for n in group]
    topology = Topology([f"R{n}" for n in range(count)], ports, numbered_ids(count))
    demand = chance.exponential(size=(count, count)) * (chance.random((count, count)) < chance.choice([0.2, 1]))
    demand[0, 1] += 0.1
    np.fill_diagonal(demand, 0)
    fluid = whole(topology)
    return topology, demand * chance.uniform(1.1, 1.6) / (fluid.flows(demand).routed / fluid.capacity).max()
