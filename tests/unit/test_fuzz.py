"""Our parsers on damaged copies of real input: they give a result or one of our own errors, and nothing else.

FUZZ_EXAMPLES sets how many for each; `make bench` asks for many more.
"""

import os
import re
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.captures import BIRD, CAPTURES
from tests.support.samples import CONFIG, DEMANDS, FULL_REPORT, GML, GRAPH, GRAPHML, SERIES
from trimtab.config import load_config
from trimtab.errors import InputError
from trimtab.measure.discards import parse_discards
from trimtab.ospf.graph import Network
from trimtab.ospf.lsa import ParseError
from trimtab.ospf.routes import routing_table
from trimtab.ospf.saved import load_lsdb
from trimtab.peers import codec
from trimtab.router.frr.auto_cost import automatic_costs, parse_bandwidths
from trimtab.router.frr.interfaces import parse_interfaces
from trimtab.router.frr.running_config import parse_running_config
from trimtab.router.frr.te import parse_te
from trimtab.scenarios.model import load_scenario
from trimtab.shipped import shipped
from trimtab.sim.repetita import read_demands, read_graph
from trimtab.sim.series_csv import read_capacities, read_series
from trimtab.sim.topology_file import as_lsdb, read_topology

R4 = CAPTURES / "frr-10.3/r4"
ODD = [
    "",
    "-1",
    "0",
    "1e999",
    "nan",
    "9" * 5000,
    "²",
    "null",
    "true",
    "[]",
    "{}",
    '"',
    "0.0.0.0",
    "1.2.3",
    "\0",
    "\n",
    "65535",
]


def database(form):
    return "".join(file.read_text() for file in sorted(R4.glob(f"*_database_*.{form}")) if "opaque" not in file.name)


def lsdb(path):
    routing_table(Network(load_lsdb([path])[0]))


def topology(path, kind):
    routing_table(Network(as_lsdb(read_topology(path, kind)[0])[0]))


def series(path):
    path.with_name("graph").write_text(GRAPH)
    read_series(path, read_graph(path.with_name("graph")))


def capacities(path):
    path.with_name("graph").write_text(GRAPH)
    read_capacities(path, read_graph(path.with_name("graph")))


def from_text(parse, *refusals):
    def read(path):
        with suppress(*refusals):
            parse(path.read_text())

    return read


TARGETS = {
    "LSDB text": (database("txt"), lsdb),
    "LSDB JSON": (database("json"), lsdb),
    "BIRD's state": ((BIRD / "2.0.12/show_ospf_state_all.txt").read_text(), lsdb),
    "GML": (GML, lambda path: topology(path, "GML")),
    "GraphML": (GRAPHML, lambda path: topology(path, "GraphML")),
    "bandwidths": (
        (R4 / "show_ip_ospf_interface.txt").read_text(),
        from_text(lambda text: automatic_costs(parse_bandwidths(text), None)),
    ),
    "interfaces": ((R4 / "show_ip_ospf_interface.txt").read_text(), from_text(parse_interfaces, ParseError)),
    "running config": ((R4 / "show_running-config.txt").read_text(), from_text(parse_running_config, ParseError)),
    "TE LSAs": ((R4 / "show_ip_ospf_database_opaque-area.txt").read_text()[:3000], from_text(parse_te)),
    "report": (codec.encode(FULL_REPORT).decode(), from_text(lambda text: codec.decode(text.encode()), ValueError)),
    "graph": (GRAPH, read_graph),
    "demands": (DEMANDS, lambda path: read_demands(path, 3)),
    "series": (SERIES, series),
    "capacities": ("seconds,edge_0,edge_1\n0,1000,1000\n60,250.5,0\n", capacities),
    "kernel counters": (
        Path("/proc/net/snmp").read_text() + Path("/proc/net/netstat").read_text(),
        from_text(parse_discards),
    ),
    "config": (CONFIG + '[parameters]\nrisk = "5%"\n[http]\nlisten = "127.0.0.1:1"\n', load_config),
    "scenario": (shipped("scenarios")["qos-slow"].read_text(), lambda path: load_scenario(str(path))),
}
EDITS = st.lists(
    st.tuples(st.randoms(use_true_random=True), st.sampled_from(ODD) | st.text(max_size=4) | st.none()),
    min_size=1,
    max_size=4,
)


@pytest.mark.parametrize("name", TARGETS)
@settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", 60)))
@given(edits=EDITS)
def test_damage_is_refused_cleanly(tmp_path, name, edits):
    sample, read = TARGETS[name]
    pieces = re.split(r"([\w.]+)", sample)
    values = [place for place, piece in enumerate(pieces) if piece[:1].isdigit()]
    for chance, new in edits:
        place = chance.choice(values) if chance.random() < 0.6 else chance.randrange(len(pieces))
        pieces[place] = pieces[chance.choice(values)] if new is None else new
    (tmp_path / "input").write_text("".join(pieces), errors="replace")
    with suppress(InputError):
        read(tmp_path / "input")


@pytest.mark.parametrize("number", ["9" * 5000, str(2**32)], ids=["endless", "33 bits"])
@pytest.mark.parametrize(
    ("parse", "text"),
    [
        (parse_interfaces, "eth0 is up\n ifindex 2\n Internet Address 10.0.0.1/30, Area 0.0.0.0\n Cost: N"),
        (parse_interfaces, "eth0 is up\n ifindex N\n This interface is UNNUMBERED, Area 0.0.0.0\n Cost: 1"),
        (parse_interfaces, '{"interfaces": {"eth0": {"ifIndex": N, "area": "0.0.0.0", "cost": 1}}}'),
        (parse_running_config, "interface eth0\n ip ospf cost N\nrouter ospf\n"),
        (parse_running_config, "router ospf\n maximum-paths N\n"),
    ],
)
def test_a_number_that_no_router_could_hold_is_refused(parse, text, number):
    assert parse(re.sub(r"\bN\b", "7", text))
    with pytest.raises(ParseError):
        parse(re.sub(r"\bN\b", number, text))
