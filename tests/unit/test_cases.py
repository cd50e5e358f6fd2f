"""Files as other tools write them."""

import json
from pathlib import Path

import networkx as nx
import pytest

from trimtab.sim.from_graph import from_graph
from trimtab.sim.topology_file import read_topology

CASES = Path(__file__).parents[1] / "data/cases"
TREES = ["Alder", "Birch", "Cedar", "Damson", "Elm", "Fir"]


@pytest.mark.parametrize(
    ("file", "kind", "routers", "links", "no_alternative"),
    [
        ("yed/net.graphml", "GraphML", TREES, 7, ["Cedar:to-Fir"]),
        ("yed/closed.graphml", "GraphML", TREES, 7, ["Cedar:to-Fir"]),
        (
            "zoo-gml/net.gml",
            "GML",
            ["Ashford", "Brook", "Combe", "Dale", "Eyot", "Fen"],
            6,
            ["Brook:to-lan1", "Combe:to-Dale"],
        ),
        ("netbox/net.gml", "GML", ["core1", "core2", "edge1", "edge2", "pier1"], 6, ["edge1:to-pier1"]),
        ("netjson/net.json", "NetJSON", ["Barn", "Kiln", "Mast", "Silo", "Weir"], 5, ["Barn:to-Weir"]),
    ],
    ids=lambda value: value if "/" in str(value) else "",
)
def test_only_routers_are_routers(cli, file, kind, routers, links, no_alternative):
    topology, _ = read_topology(CASES / file, kind)
    assert (sorted(topology.routers), len(topology.segments())) == (routers, links)
    (area,) = json.loads(cli("analyze", "--topology", CASES / file, "--json")[1])["areas"]
    assert area["no_alternative"] == no_alternative


def test_yeds_gml_has_groups_and_arrows_too(tmp_path):
    nodes = 'node [ id 0 label "A" ] node [ id 1 label "B" ] node [ id 2 label "Site" isGroup 1 ]'
    edges = "".join(f'edge [ source {a} target {b} label "1G" graphics [ fill "#000" ] ]' for a, b in ("01", "10"))
    (tmp_path / "net.gml").write_text(f'Creator "yFiles"\ngraph [ directed 1 {nodes} {edges} ]')
    topology, _ = read_topology(tmp_path / "net.gml", "GML")
    assert (topology.routers, [port.capacity for port in topology.ports]) == (["A", "B"], [1e9] * 4)


@pytest.mark.parametrize(
    ("label", "rate"),
    [
        ("10 Gbps", 1e10),
        ("OC-192", 9_953_280_000),
        ("STM-1", 155_520_000),
        ("2x10GE", 2e10),
        ("<10 Gbps", 0),
        ("10", 0),
    ],
)
def test_a_rate_is_read_from_a_label_that_is_nothing_else(label, rate):
    assert from_graph(nx.MultiGraph([("A", "B", {"LinkLabel": label})]))[0].ports[0].capacity == rate


def test_netjson_has_costs(cli):
    words = "what-if", "--topology", CASES / "netjson/net.json", "--from", "Mast", "--fail", "Silo", "--json"
    routes = {one["prefix"]: one["after"] and one["after"]["cost"] for one in json.loads(cli(*words)[1])["routes"]}
    assert routes == {"Silo": None, "Kiln": 50, "Barn": 40, "Weir": 45}


@pytest.mark.parametrize("zeros", ["", "000", "000000", "000000000"])
def test_unix_time_may_be_in_any_unit(cli, tmp_path, zeros):
    heading, *rows = (CASES / "millis/day.csv").read_text().splitlines()[:3]
    (tmp_path / "day.csv").write_text("\n".join([heading, *(row.replace("000,", f"{zeros},", 1) for row in rows)]))
    words = "--topology", CASES / "millis/net.gml", "--demands", tmp_path / "day.csv", "--policy", "static", "--json"
    assert json.loads(cli("simulate", *words)[1])["seconds"] == 7200


def test_the_loss_of_a_designated_router_gets_a_note(cli):
    _, out, err = cli("what-if", "--lsdb", CASES / "only-dr/lsdb.txt", "--fail", "10.255.0.1")
    assert out.startswith("1 routes of 10.255.0.2 would change")
    for said in ("designated router of 10.0.9.0/24", "10.255.0.4/32 would be unreachable", "100 through 10.0.0.2"):
        assert said in err


@pytest.mark.parametrize(
    ("file", "said"),
    [
        ("sndlib/net.xml", ["SNDlib", "GraphML"]),
        ("old-ios/brief.txt", ["brief table", "show ip ospf database network"]),
    ],
)
def test_what_cannot_be_read_is_named(cli, file, said):
    code, _, err = cli("analyze", "--lsdb", CASES / file)
    assert (code, [word for word in said if word not in err]) == (2, [])
