"""BIRD's `show ospf state`, as real BIRD 1.6 and 2 printed it.

The network has three areas, one of them an NSSA, with parallel links, LANs, a virtual link and a dead router.
"""

import json
import re

import pytest

from tests.support.captures import BIRD, CAPTURES, bird_routes

STATE = (BIRD / "2.0.12/show_ospf_state.txt").read_text()
OWNERS = {
    "10.0.0.1": "10.255.0.1",
    "10.0.2.2": "10.255.0.3",
    "10.0.2.3": "10.255.0.4",
    "10.0.4.2": "10.255.0.5",
    "10.0.7.2": "10.255.0.8",
}


@pytest.fixture
def on_text(cli, tmp_path):
    def run(text, *words, encoding="utf-8"):
        (tmp_path / "saved").write_bytes(text.encode(encoding))
        return cli(*(words or ("routes", "--json")), "--lsdb", tmp_path / "saved")

    return run


@pytest.mark.parametrize("name", ["show_ospf_state.txt", "show_ospf_state_all.txt", ""], ids=["plain", "all", "folder"])
@pytest.mark.parametrize("version", ["1.6.8", "2.0.12"])
def test_routes_equal_birds_own(cli, version, name):
    code, out, err = cli("routes", "--json", "--no-rfc1583", "--lsdb", BIRD / version / name)
    assert (code, err) == (0, "")
    ours = {
        prefix: (route["cost"], {*(route["next_hops"] or ()), *route.get("next_routers", ())})
        for prefix, route in json.loads(out)["routes"].items()
    }
    theirs = bird_routes((BIRD / version / "show_route.txt").read_text())
    assert ours == {prefix: (cost, {OWNERS.get(hop, hop) for hop in hops}) for prefix, (cost, hops) in theirs.items()}


def test_an_unknown_next_hop_is_neither_guessed_nor_called_attached(on_text):
    routes = json.loads(on_text(STATE)[1])["routes"]
    assert routes["10.255.0.4/32"] == {"cost": 8, "next_hops": None, "next_routers": ["10.255.0.4"]}
    assert routes["10.0.2.0/24"] == {"cost": 8, "next_hops": []}
    assert routes["198.51.100.128/25"] == {"cost": 8, "next_hops": ["10.0.2.77"]}  # a forwarding address is known


@pytest.mark.parametrize("words", [["routes"], ["analyze", "-n", "0"], ["what-if", "--fail", "10.255.0.1"]])
def test_no_made_up_address_is_printed(on_text, words):
    code, out, err = on_text(STATE, *words)
    assert (code, "no interface addresses" in out + err) == (0, True)
    assert set(re.findall(r"\d+\.\d+\.\d+\.\d+", out + err)) <= set(re.findall(r"\d+\.\d+\.\d+\.\d+", STATE))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (STATE.replace("\t", "        "), "utf-8"),
        (re.sub(r"\t|\n(?=\n)", "", STATE), "utf-8"),
        (f"r2:~$ birdc\nbird> show ospf state\n{STATE}bird> ".replace("\n", " \r\n"), "utf-16"),
        (f"```\n{STATE}```\n", "utf-8-sig"),
        (STATE.replace("\t\tdistance 8", "--More--\r        \r\t\tdistance 8"), "utf-8"),
        (STATE.replace("\n\trouter", "\n1016-\trouter") + "0000 \n", "utf-8"),
        (STATE + (BIRD / "1.6.8/show_route.txt").read_text() + STATE, "utf-8"),
    ],
    ids=["spaces", "no indentation", "Windows", "chat", "pager", "reply codes", "twice"],
)
def test_a_pasted_answer_reads_like_a_clean_one(on_text, text, encoding):
    assert on_text(text, encoding=encoding) == on_text(STATE)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STATE[STATE.index("\trouter") :], "start is cut off"),
        (STATE[: STATE.index(" metric 30") + 4], "line 8: 'router 10.255.0.2 met' is damaged or cut off"),
        (STATE.replace("metric 30", "metric 70000"), "out of range"),
        (STATE.replace("metric 30", "metric 30" + "\nrouter 10.255.0.2 metric 1" * 100, 1), "100 parallel links"),
        (STATE.replace("distance 0", "distance 1"), "no router is at distance 0"),
        (STATE.replace("\t\tdistance 6\n", "\t\tdistance 6\nlink eth0 down\n", 1), "'link eth0 down'"),
        (STATE + STATE.replace("10.255.0.2", "10.255.0.20"), "several routers"),
        (STATE + STATE.replace("area 0.0.0.1", "area 0.0.0.9"), "several OSPF instances"),
        (STATE.replace("network 10.0.2.0/24 metric", "network [10.255.0.4-2] metric"), "OSPFv3"),
        (STATE + (CAPTURES / "frr-8.4.4/r1/show_ip_ospf_database_router.txt").read_text(), "both BIRD's"),
        ((BIRD / "2.0.12/show_route.txt").read_text(), "'show ospf state'"),
    ],
    ids=lambda text: text[-20:],
)
def test_a_wrong_answer_is_refused_for_its_cause(on_text, text, cause):
    code, out, err = on_text(text)
    assert (code, out, err.count("\n"), cause in err) == (2, "", 1, True), err


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (STATE[: STATE.index("\trouter 10.255.0.4")], "may be cut off"),
        (STATE.replace("distance 6", "distance 7", 1), "do not add up to BIRD's distance to 10.255.0.1"),
        (re.sub(r".*stubnet.*\n", "", STATE), "not 'show ospf topology'"),
    ],
    ids=["cut", "changing", "topology"],
)
def test_a_doubtful_answer_is_warned_of(on_text, text, said):
    code, _, err = on_text(text)
    assert (code, said in err) == (0, True), err


def test_parallel_links_fail_one_at_a_time_and_at_both_ends(on_text):
    def cost_after(prefix, *flags):
        moved = json.loads(on_text(STATE, "what-if", "--json", *flags)[1])["routes"]
        return next((row["after"]["cost"] for row in moved if row["prefix"] == prefix), None)

    assert cost_after("10.255.0.1/32", "--fail", "to-10.255.0.1") == 11
    assert cost_after("10.255.0.1/32", "--fail", "to-10.255.0.1#2") is None
    assert cost_after("10.255.0.1/32", "--fail", "to-10.255.0.1", "--cost", "to-10.0.2.0/24=50") == 30
    assert cost_after("10.255.0.2/32", "--fail", "to-10.255.0.1", "--from", "10.255.0.1") == 9


def test_the_simulator_takes_it_as_a_topology(cli, tmp_path):
    (tmp_path / "peak.csv").write_text("seconds,10.255.0.2>10.255.0.1\n0,13000\n")
    flags = ("--capacity", "10Mbit", "--demands", tmp_path / "peak.csv", "--duration", "40s", "--json")
    result = json.loads(cli("simulate", "--topology", BIRD / "2.0.12", *flags)[1])
    assert result["policies"]["static"]["max_utilization"] == pytest.approx(1.3)
    assert result["max_utilization"] == pytest.approx(0.65)
    assert re.fullmatch(r"10\.255\.0\.2:to-[\d./#]+", result["changes"][0]["link"])
