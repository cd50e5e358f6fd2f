"""What a saved LSDB cannot tell is said, and what is no LSDB is refused for its true cause."""

import gzip
import json

import pytest

from tests.support.captures import CAPTURES, CapturedDaemon, daemon_routes
from tests.support.samples import GML, GRAPH, GRAPHML
from trimtab.ospf.graph import LinkId, Network
from trimtab.ospf.lsa import LinkKind, Lsdb, RouterLink, RouterLsa
from trimtab.ospf.naming import Naming
from trimtab.ospf.suppose import doubts
from trimtab.router.frr.ospfd import Ospfd

RFC1583 = CAPTURES.with_name("rfc1583")  # of a border router that has the setting, and two ways to an ASBR
R1, R4 = CAPTURES / "frr-8.4.4/r1", CAPTURES / "frr-8.4.4/r4"
ROUTERS = (R1 / "show_ip_ospf_database_router.txt").read_text()


def external(cli, *flags):
    _, out, err = cli("routes", "--json", "--lsdb", RFC1583 / "lsdb.txt", *flags)
    return json.loads(out)["routes"]["198.51.100.0/24"], err


def test_rfc1583_is_warned_of_until_a_flag_states_it(cli):
    theirs = daemon_routes((RFC1583 / "ospfd-routes.txt").read_text())["198.51.100.0/24"]
    route, err = external(cli)
    assert ("198.51.100.0/24" in err, "--rfc1583" in err) == (True, True)
    assert external(cli, "--no-rfc1583") == (route, "") == ({"cost": 100, "next_hops": ["10.0.2.1"]}, "")
    assert external(cli, "--rfc1583") == (theirs, "")


@pytest.mark.parametrize(
    ("text", "cost"),
    [
        (" RFC1583Compatibility flag is enabled\n", 10),
        (" RFC1583Compatibility flag is disabled\n", 100),
        ("router ospf\n compatible rfc1583\nexit\n", 10),
    ],
)
def test_rfc1583_is_read_from_other_saved_output(cli, tmp_path, text, cost):
    (tmp_path / "more").write_text(text)
    route, err = external(cli, tmp_path / "more")
    assert (route["cost"], err) == (cost, "")


def test_a_running_ospfd_tells_rfc1583_as_soon_as_it_is_set():
    daemon = CapturedDaemon(R4)
    ospfd = Ospfd(daemon)
    assert ospfd.read(0).network.lsdb.rfc1583 is False
    daemon.edit = lambda _, reply: reply.replace("Compatibility flag is disabled", "Compatibility flag is enabled")
    assert ospfd.read(1).network.lsdb.rfc1583 is True


def as_json(**more):
    return json.dumps({**json.loads((R1 / "show_ip_ospf_database_router.json").read_text()), **more}) + "\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ((CAPTURES.with_name("two-instances") / "lsdb.txt").read_text(), "instance 1 and instance 2"),
        (as_json(ospfInstance=1) + as_json(ospfInstance=7), "instance 1 and instance 7"),
        (f"VRF Name: default\n{ROUTERS}\nVRF Name: red\n{ROUTERS}", "VRF default and VRF red"),
        (as_json(vrfName="blue") + as_json(vrfName="red"), "VRF blue and VRF red"),
        (GML, "a GML topology"),
        (GRAPHML, "a GraphML topology"),
        (GRAPH, "a REPETITA topology"),
        ("graph net {\n  graph [rankdir=LR];\n  a -- b;\n}\n", "Graphviz"),
        ('{"nodes": [{"id": 0}], "links": []}', "a graph in JSON"),
        (ROUTERS.replace("(Link ID) Net:", "(Link ID) Network/subnet number:"), "ZebOS"),
        ("OSPF Router with ID (10.0.0.1) (Process ID 0, VRF 0)\n", "ZebOS"),
        ((R1 / "show_ip_ospf_database.txt").read_text(), "the brief table"),
        ((R1 / "show_ip_ospf_database.json").read_text(), "the brief table"),
        ("        Area Scoped Link State Database (Area 0)\n", "OSPFv3"),
        (gzip.compress(ROUTERS.encode(), mtime=0), "compressed"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_file_is_refused_for_its_true_cause(cli, tmp_path, data, cause):
    (tmp_path / "saved").write_bytes(data if isinstance(data, bytes) else data.encode())
    code, out, err = cli("routes", "--lsdb", tmp_path / "saved")
    assert (code, out, err.count("\n"), cause in err) == (2, "", 1, True), err


def test_one_named_instance_is_read(cli, tmp_path):
    text = (CAPTURES.with_name("two-instances") / "lsdb.txt").read_text()
    (tmp_path / "saved").write_text(text[text.index("OSPF Instance: 2") :])
    assert "10.255.0.3/32" in json.loads(cli("routes", "--json", "--lsdb", tmp_path / "saved")[1])["routes"]


def test_the_next_hop_of_an_unnumbered_link_is_marked_as_assumed(cli):
    marked = {}
    for folder in (R1, R4):
        result = json.loads(cli("routes", "--json", "--lsdb", folder)[1])
        hops = {hop for route in result["routes"].values() for hop in route["next_hops"]}
        assert set(result["assumed_next_hops"]) == {hop for hop in hops if hop.startswith("10.255.")}
        marked.update((hop, cli("routes", "--lsdb", folder)[1]) for hop in result["assumed_next_hops"])
    assert marked
    assert all(f"{hop} (assumed)" in out for hop, out in marked.items())


@pytest.mark.parametrize(
    ("folder", "flags", "said"),
    [
        (R1, ["--fail", "10.255.0.2"], "add the LSDB of a router in it"),
        (R1, ["--from", "10.255.0.4", "--fail", "10.255.0.2"], "holds only its areas 0.0.0.0"),
    ],
)
def test_what_if_says_what_another_area_hides(cli, folder, flags, said):
    assert said in cli("what-if", "--lsdb", folder, *flags)[2]


def test_what_if_says_when_it_cannot_tell_the_far_end_of_an_unnumbered_link():
    def lsa(router, neighbour, *indexes):
        links = (RouterLink(LinkKind.POINT_TO_POINT, neighbour, f"0.0.0.{index}", 10) for index in indexes)
        return RouterLsa("0.0.0.0", router, tuple(links))

    network = Network(Lsdb("1.1.1.1", (lsa("1.1.1.1", "2.2.2.2", 2, 3), lsa("2.2.2.2", "1.1.1.1", 8, 9))))
    near, far = LinkId("1.1.1.1", "0.0.0.2"), LinkId("2.2.2.2", "0.0.0.9")
    (doubt,) = doubts(network, Naming(()), "1.1.1.1", (), {near})
    assert "far end of 1.1.1.1:0.0.0.2 cannot be told" in doubt
    assert list(doubts(network, Naming(()), "1.1.1.1", (), {near, far})) == []
