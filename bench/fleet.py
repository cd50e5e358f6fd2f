"""What a command for the whole fleet costs the links of a community mesh."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bench.common import Run, table
from trimtab.control.agent import Agent
from trimtab.control.policy import load_policy
from trimtab.daemon.directory import directory_of
from trimtab.observe.status import status_of
from trimtab.peers.calls import Answerer, Caller, pace_for
from trimtab.peers.report import RESTORE, Stop
from trimtab.sim.demands import Series
from trimtab.sim.repetita import read_demands, read_graph
from trimtab.sim.simulation import Experiment, Simulation

_KEYS = [bytes(range(32))]
_FRAME, _ETHERNET = 42, 14  # bytes
_TICK, _WINDOW = 0.05, 10.0  # seconds
_LOSS = 0.02


def fleet(run: Run) -> None:
    """`status --all` and `restore --all` on the simulated NYC Mesh"""
    (graph,) = run.graphs("nycmesh")
    topology = read_graph(graph)
    demand = read_demands(graph.with_suffix(".demands"), len(topology.routers))
    simulation = Simulation(Experiment(topology, Series.steady(demand)), load_policy("dm-spf"))
    for _ in range(4):
        simulation.step()
    slowest = {n: directory_of(agent, ())["slowest_bps"] for n, agent in simulation.agents.items()}
    stops = [Stop(topology.router_ids[0], 1, RESTORE, "hub")]
    commands: dict[str, Callable[[Agent], Any]] = {"status": status_of, "restore": lambda agent: agent.obey(stops)}
    places = {"slowest": min(slowest, key=slowest.__getitem__), "fastest": max(slowest, key=slowest.__getitem__)}
    rows = [
        (command, f"The {place}", *_sweep(simulation, caller, slowest[caller], answer))
        for command, answer in commands.items()
        for place, caller in places.items()
    ]
    heading = ("Command", "From the router with", "Seconds", "Unanswered", "Per cent of a link, in the worst 10 s")
    table(heading, ((row[0], f"{row[1]} links", f"{row[2]:.1f}", *row[3:5]) for row in rows))
    run.at_most("routers that did not answer", max(row[3] for row in rows), 0)
    run.at_most("percent of any link", max(row[4] for row in rows), 1)
    run.at_most("bytes in the largest packet", max(row[5] for row in rows), 1280)


def _sweep(
    simulation: Simulation, home: int, slowest: float, answer: Callable[[Agent], Any]
) -> tuple[float, int, float, int]:
    """Agents look at their port once a second until they are called. Every packet may be lost."""
    fluid, ids = simulation.world.fluid, simulation.world.topology.router_ids
    capacity = np.array([port.capacity for port in simulation.world.topology.ports])
    number, chance = {router: n for n, router in enumerate(ids)}, np.random.default_rng(0)
    answerer = Answerer(lambda _: True, lambda router, _, finish: finish(answer(simulation.agents[number[router]])))
    caller, waiting = Caller(_KEYS, pace_for(slowest), lambda _: 12), set(ids) - {ids[home]}
    for router in sorted(waiting):
        caller.call(router, (router, 0), {"command": "obey", "stops": [[ids[0], 1, RESTORE, "hub"]], "areas": ["0"]})
    sent: list[tuple[float, int, int, int]] = []
    queued: list[tuple[float, str, bytes]] = []
    wakes = dict(zip(ids, chance.random(len(ids)), strict=True))
    attentive: set[str] = set()
    now = 0.0
    while caller.is_waiting(now := now + _TICK):
        for datagram, (router, _) in caller.outgoing(now):
            sent.append((now, home, number[router], len(datagram) + _FRAME))
            due = now if router in attentive else now + (wakes[router] - now) % 1
            queued += [(due, router, datagram)] * (chance.random() > _LOSS)
        arrived, queued = [one for one in queued if one[0] <= now], [one for one in queued if one[0] > now]
        for _, router, datagram in arrived:
            attentive.add(router)
            for reply in answerer.take(_KEYS, datagram, "caller", now):
                sent.append((now, number[router], home, len(reply) + _FRAME))
                if chance.random() > _LOSS and caller.take(reply, now):
                    waiting.discard(router)
    shares = []
    for start in np.arange(0, now, _WINDOW / 2):
        bits = np.zeros((fluid.arcs.nodes,) * 2)
        for at, source, target, size in sent:
            bits[source, target] += 8 * size * (start <= at < start + _WINDOW)
        shares.append(float((fluid.loads(bits) / capacity).max()) / _WINDOW)
    return now, len(waiting), 100 * max(shares), max(size for *_, size in sent) - _ETHERNET
