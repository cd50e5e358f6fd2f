"""`trimtab analyze` against a plain recomputation of every failure."""

import networkx as nx
import pytest

from tests.support.networks import random_network
from trimtab.ospf import lengthening
from trimtab.ospf.graph import Network
from trimtab.ospf.weak_points import caveats, single_failures
from trimtab.sim.topology_file import as_lsdb


def area_of(seed):
    return Network(as_lsdb(random_network(seed, lans=False)[0])[0]).areas["0.0.0.0"]


def distances(area, failure=None):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(area.routers)
    for edge in area.edges:
        if not failure or (edge.link not in failure.links and failure.router not in edge[:2]):
            graph.add_edge(edge.source, edge.target, weight=edge.cost)
    return dict(nx.all_pairs_dijkstra_path_length(graph))


@pytest.mark.parametrize("seed", range(12))
def test_every_failure_has_the_effect_that_a_new_spf_finds(seed):
    area = area_of(seed)
    before, count, failures = distances(area), len(area.routers), single_failures(area)
    assert len(failures) == count + len(area.edges) // 2
    for failure in failures:
        after = distances(area, failure)
        ratios = [far / before[a][b] for a in after for b, far in after[a].items() if far != before[a][b]]
        assert failure.lengthened == pytest.approx(len(ratios) / count / (count - 1))
        assert failure.stretch == pytest.approx(max(ratios, default=1))
        assert failure.cut_off == count - bool(failure.router) - max(map(len, after.values()))
    assert list(caveats(area, failures)) == []


def test_figures_from_a_sample_are_called_estimates(monkeypatch):
    monkeypatch.setattr(lengthening, "_EFFORT", 1)
    area = area_of(0)
    (caveat,) = caveats(area, single_failures(area))
    assert f"estimated from the paths to 1 of the {len(area.routers)} routers" in caveat
