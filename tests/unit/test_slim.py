"""An agent's partial import of networkx, each time in a new interpreter."""

import subprocess
import sys

import networkx
import pytest

START = """
import sys
from trimtab.cli.slim import import_less_of_networkx
import_less_of_networkx()
import networkx as nx
"""


def printed(code):
    return subprocess.run([sys.executable, "-c", START + code], stdout=subprocess.PIPE, text=True, check=True).stdout


def test_the_agents_own_calls_load_no_more_of_it():
    code = """
graph = nx.MultiDiGraph()
graph.add_edge("A", "B", cost=3)
print(nx.descendants(graph, "A"), nx.single_source_dijkstra_path_length(graph.reverse(copy=False), "B", weight="cost"))
print([name for name in sys.modules if name.startswith(("networkx.generators.", "networkx.algorithms.flow"))])
"""
    assert printed(code) == "{'B'} {'B': 0, 'A': 3}\n[]\n"


@pytest.mark.parametrize(
    "first", ["nx.Graph([(1, 2)])", "from networkx.algorithms import bridges", "import networkx.algorithms.flow"]
)
def test_any_other_use_brings_all_of_it(first):
    names = printed(f"{first}\nassert list(nx.bridges(nx.path_graph(2))) == [(0, 1)]\nprint(*vars(nx))").split()
    assert {name for name, value in vars(networkx).items() if callable(value) and name[0] != "_"} <= set(names)
