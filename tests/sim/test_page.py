"""The page in real Chromium, on a network too large for the lab."""

import threading
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from tests.support.browser import chromium, resize, shoot, texts
from tests.support.sims import Sim
from trimtab.control.policy import load_policy
from trimtab.lab.sandbox import wait_until
from trimtab.observe.area_map import AreaMap
from trimtab.observe.http import HttpServer
from trimtab.observe.trends import Trends
from trimtab.sim.demands import Series
from trimtab.sim.references import whole
from trimtab.sim.simulation import Experiment, Simulation
from trimtab.sim.topology import Port, Topology, numbered_ids

MARKUP = "<img src=x onerror=a()>"
BOXES = (
    "return [...document.querySelectorAll('#map text')].map(e => e.getBBox()).map(b => [b.x, b.y, b.width, b.height])"
)


def hundred_routers():
    graph = nx.random_geometric_graph(100, 0.125, seed=4)
    graph.add_edges_from(
        nx.k_edge_augmentation(
            graph,
            1,
            avail={
                (a, b): np.hypot(*np.subtract(*(graph.nodes[n]["pos"] for n in (a, b)))) for a, b in nx.non_edges(graph)
            },
        )
    )
    ports = [Port(f"{a}>{b}", a, n, 10, 1e9) for n, ends in enumerate(graph.edges) for a, b in (ends, ends[::-1])]
    topology = Topology([MARKUP, *(f"site-{n}" for n in range(1, 100))], ports, numbered_ids(100))
    demand = 1 - np.eye(100)
    simulation = Simulation(
        Experiment(topology, Series.steady(demand * 1.2e9 / whole(topology).flows(demand).routed.max())),
        load_policy("dm-spf"),
    )
    area_map = AreaMap()
    for _ in range(12):
        simulation.step()
        area_map.update(simulation.agents[0].snapshots, simulation.clock.now())
    about = {"router_id": "10.255.0.1", "policy": "dm-spf", "mode": "live", "problem": None}
    return lambda _, link: {
        **area_map.as_json(simulation.clock.now(), link),
        **about,
        "recommendations": [],
        "routers": [],
    }


def test_routers_of_one_process_keep_one_history_of_loads_between_them():
    simulation, trends = Sim("thesis", policy="dm-spf"), Trends()
    area_maps = [AreaMap(trends) for _ in simulation.agents]
    began = simulation.clock.now()
    while (now := simulation.clock.now()) < began + 100:
        simulation.step()
        for area_map, agent in zip(area_maps, simulation.agents.values(), strict=True):
            area_map.update(agent.snapshots, now)
    links = area_maps[0].as_json(now, None)["areas"][0]["links"]
    hottest = max(links, key=lambda link: link["cost"] - link["baseline"])["id"]
    first, last = (
        area_map.as_json(now, hottest)["history"]["utilization"] for area_map in (area_maps[0], area_maps[-1])
    )
    assert first == last
    assert (len(first), max(filter(None, first))) == (20, pytest.approx(1.4, abs=0.05))


@pytest.mark.slow
def test_a_hundred_routers_stay_legible_and_a_name_stays_text():
    with HttpServer(("127.0.0.1", 0), dict, hundred_routers()) as server, chromium() as browser:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        for name, size, fewest in (("hundred", (1400, 900), 55), ("hundred-phone", (380, 760), 15)):
            resize(browser, *size)
            browser.get(f"http://127.0.0.1:{server.server_address[1]}/")
            wait_until(lambda: len(texts(browser, "#map circle")) == 100, 20, "the map")
            shoot(browser, name)
            boxes = browser.execute_script(BOXES)
            assert len(boxes) >= fewest
            assert not any(
                a[0] < b[0] + b[2] and b[0] < a[0] + a[2] and abs(a[1] - b[1]) < 12 for a, b in combinations(boxes, 2)
            )
            assert texts(browser, "#map text.over")
        assert MARKUP in texts(browser, "#who")[0]
        assert (texts(browser, "img"), browser.get_log("browser")) == ([], [])
        server.shutdown()
        server.server_close()
        wait_until(lambda: "does not answer" in texts(browser, "#stale")[0], 20, "the page to say that it is stale")
