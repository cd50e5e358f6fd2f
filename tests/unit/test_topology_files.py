"""GML and GraphML, for every command that takes a topology."""

import json

import pytest

from tests.support.samples import GML, GRAPHML
from trimtab.ospf.saved import format_of
from trimtab.sim.graph_file import SIZE_LIMIT
from trimtab.sim.topology_file import read_topology

ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "net").write_bytes(text.encode(encoding))
        return tmp_path / "net"

    return save


def ports(path):
    topology, notes = read_topology(path, format_of([path]))
    return {port.label: (port.cost, port.capacity / 1e6) for port in topology.ports}, notes


def test_the_topology_zoos_attributes_and_parallel_edges_are_read(saved):
    found, notes = ports(saved(GML))
    assert len(found) == 10
    assert (found["South:to-North"], found["North:to-East"], found["East:to-South#2"]) == ((10, 10), (10, 20), (10, 40))
    assert notes == ["5 of 5 links state no cost, metric or weight; cost 10 is assumed"]


def test_a_directed_graph_has_a_cost_and_a_rate_each_way(saved):
    found, notes = ports(saved(GRAPHML))
    assert (found["North:to-South"], found["South:to-North"], found["East:to-North"]) == ((5, 10), (7, 40), (3, 40))
    assert notes == ["2 of 3 links are given in one direction only; the other is assumed to be alike"]


@pytest.mark.parametrize(
    ("clean", "text", "encoding"),
    [
        (GML, GML.replace("&#252;", "ü").replace("\n", "\r\n"), "utf-16"),
        (GML, GML.replace("&#252;", "ü"), "cp1252"),
        (GML, '# graph [ of ours\nCreator "yFiles"\n' + GML.replace("graph [", "graph\n[\n multigraph 1"), "utf-8"),
        (GML, GML.replace("\n", " "), "utf-8-sig"),
        (GRAPHML, GRAPHML.replace("UTF-8", "UTF-16"), "utf-16"),
        (GRAPHML.replace("South", "Süd"), GRAPHML.replace("South", "Süd").replace("UTF-8", "windows-1252"), "cp1252"),
        (GRAPHML, "\n" + GRAPHML.replace(' xmlns="http://graphml.graphdrawing.org/xmlns"', ""), "utf-8"),
    ],
    ids=["UTF-16", "Latin-1", "yEd", "one line", "XML in UTF-16", "declared", "no namespace"],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(saved, clean, text, encoding):
    assert ports(saved(text, encoding)) == ports(saved(clean))


def test_nodes_with_one_label_are_told_apart(saved):
    assert "South#1:to-South#2" in ports(saved(GML.replace("East", "South")))[0]


def test_simulate_and_optimize_say_which_capacity_they_assume(cli, saved, tmp_path):
    (tmp_path / "peak.csv").write_text("seconds,North>South,East>Zürich\n0,13000,4000\n")
    flags = ("--topology", saved(GML), "--demands", tmp_path / "peak.csv", "--json")
    _, out, err = cli("simulate", *flags, "--duration", "40s")
    assert "1 of 5 links state no capacity, such as East:to-Zürich; the others' median, 20" in err
    assert json.loads(out)["policies"]["static"]["max_utilization"] == pytest.approx(1.3)
    assert json.loads(out)["max_utilization"] < 0.9
    assert json.loads(cli("optimize", *flags)[1])["optimal_max_utilization"] == pytest.approx(13 / 30)
    _, out, err = cli("optimize", *flags, "--capacity", "13Mbit")
    assert (json.loads(out)["optimal_max_utilization"], "capacity" in err) == (pytest.approx(0.5), False)


def test_with_no_capacity_at_all_one_is_asked_for(cli, saved):
    code, _, err = cli("simulate", "--topology", saved(GML.replace("LinkSpeed", "Note")), "--background", "1Mbit")
    assert (code, "--capacity 1Gbit" in err) == (2, True)


def test_analyze_and_what_if_use_the_files_names(cli, saved):
    (area,) = json.loads(cli("analyze", "--topology", saved(GML), "--json")[1])["areas"]
    assert (area["no_alternative"], area["critical_routers"][0]["router"]) == (["East:to-Zürich"], "East")
    result = json.loads(cli("what-if", "--topology", saved(GML), "--fail", "North:South", "--json")[1])
    assert [(row["prefix"], row["after"]) for row in result["routes"]] == [
        ("South", {"cost": 20, "next_hops": None, "next_routers": ["East"]})
    ]
    assert result["router_id"] == "North"


def test_a_router_with_no_path_to_the_rest_is_named(cli, saved):
    _, out, err = cli("analyze", "--topology", saved(GML.replace("node [", 'node [ id 9 label "Isle" ] node [', 1)))
    assert ("4 routers" in out, "no path to the rest: Isle" in err) == (True, True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GML[:-40], "GML is damaged or cut off"),
        (GML.replace("target 3", "target 7"), "undefined target 7"),
        (GML.replace('LinkLabel "Leased"', "weight 0.5"), "East to Zürich: its weight is '0.5'"),
        (GML.replace('LinkLabel "Leased"', "capacity 100"), "give bit/s"),
        ("graph [ node [ id 0 ] ]", "no edge"),
        ("graph [ " + "a [ " * 100_000, "nested more than"),
        ("graph [ " + "node [ id 1 ] " * 1001, "limit of 1000 nodes"),
        (GML.replace("edge [", "edge [ source 0 target 1 ] " * 100 + "edge [", 1), "100 parallel links"),
        (GML + " " * SIZE_LIMIT, "larger than the limit"),
        (GRAPHML[:-40], "GraphML is damaged or cut off"),
        (GRAPHML.replace("<graphml", f'<!DOCTYPE graphml [<!ENTITY e0 "x">{ENTITIES}]><graphml'), "entities"),
        (GRAPHML.replace("<graphml", '<!DOCTYPE graphml [<!ENTITY e SYSTEM "other.xml">]><graphml'), "entities"),
        (GRAPHML.replace('target="East"', 'target="Easy"'), "an edge names no node"),
        (GRAPHML.replace("UTF-8", "UTF-" + "9" * 300), "unknown encoding"),
        ("<graphml>" + "<a>" * 100_000, "nested more than"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_is_refused_for_its_cause(cli, saved, text, cause):
    code, out, err = cli("simulate", "--topology", saved(text), "--background", "1Mbit")
    assert (code, out, err.count("\n"), cause in err) == (2, "", 1, True), err
