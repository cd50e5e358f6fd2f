"""what-if on a saved LSDB, freeze windows, and other vendors' output."""

import json
import time

import pytest

from tests.support.captures import CAPTURES
from trimtab.control.change.freeze import frozen_by, parse_window

R1 = CAPTURES / "quagga-1.2.4/r1"
MULTIPOINT = CAPTURES.parent / "multipoint/lsdb.txt"  # three routers, fully meshed on one segment


def moved(cli, *flags):
    code, out, err = cli("what-if", "--lsdb", R1, "--json", *flags)
    assert code == 0, err
    return {row["prefix"]: row["after"] for row in json.loads(out)["routes"]}


def test_a_cost_moves_routes_and_its_own_subnet(cli):
    after = moved(cli, "--cost", "10.0.0.1=11")
    assert after["10.255.0.2/32"]["next_hops"] == ["10.0.1.2"]
    assert after["10.0.0.0/30"] == {"cost": 11, "next_hops": []}
    assert moved(cli, "--cost", "10.255.0.1:10.0.0.1=10") == {}


def test_a_failure_takes_both_ends_and_a_dead_routers_prefixes(cli):
    assert moved(cli, "--fail", "10.0.0.1")["10.0.0.0/30"] is None
    assert "10.0.1.2" not in moved(cli, "--fail", "10.255.0.1:10.255.0.2")["10.255.0.2/32"]["next_hops"]
    after = moved(cli, "--fail", "10.255.0.2")
    assert (after["10.255.0.2/32"], after["203.0.113.0/24"]) == (None, None)
    assert moved(cli, "--from", "10.255.0.7", "--fail", "10.255.0.1")["10.100.1.0/24"] is None


def test_a_dead_neighbour_leaves_a_multipoint_interface_up(cli):
    routes = json.loads(cli("what-if", "--lsdb", MULTIPOINT, "--json", "--fail", "10.255.0.2")[1])["routes"]
    assert {row["prefix"]: row["after"] for row in routes} == {"10.0.0.2/32": None, "10.255.0.2/32": None}


def test_a_multipoint_interface_is_one_link(cli):
    out = cli("analyze", "--lsdb", MULTIPOINT)[1]
    assert "links with no alternative: 10.255.0.1:10.0.0.1, 10.255.0.2:10.0.0.2, 10.255.0.3:10.0.0.3" in out
    assert ["10.255.0.1:10.0.0.1", "1"] in [line.split()[:2] for line in out.splitlines()]


def test_a_multipoint_interface_is_simulated_with_one_capacity(cli, tmp_path):
    (tmp_path / "peak.csv").write_text("seconds,10.255.0.1>10.255.0.2,10.255.0.1>10.255.0.3\n0,4000,3000\n")
    flags = ("--capacity", "10Mbit", "--demands", tmp_path / "peak.csv", "--duration", "10s", "--json")
    result = json.loads(cli("simulate", "--topology", MULTIPOINT, *flags)[1])
    assert result["policies"]["static"]["max_utilization"] == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ([], "suppose"),
        (["--cost", "10.0.0.1=0"], "from 1"),
        (["--fail", "eth9"], "no link"),
        (["--fail", "10.255.0.1"], "--from"),
    ],
)
def test_what_if_names_a_mistake(cli, flags, said):
    code, _, err = cli("what-if", "--lsdb", R1, *flags)
    assert (code, said in err) == (2, True)


@pytest.mark.parametrize(
    ("vendor", "text"),
    [
        ("Cisco", "R1#show ip ospf database\n\n   OSPF Router with ID (1.1.1.1) (Process ID 1)\n"),
        ("Arista", "   OSPF Router with ID(1.1.1.1) (Instance ID 1) (VRF default)\n"),
        ("Juniper", "    OSPF database, Area 0.0.0.0\n Type       ID               Adv Rtr\n"),
        ("Huawei", "  OSPF Process 1 with Router ID 1.1.1.1\n   Link State Database\n"),
        ("BIRD", "BIRD 2.0.12 ready.\nArea 0.0.0.0\n"),
        ("MikroTik", "[admin@r1] > /routing/ospf/lsa/print\n"),
    ],
    ids=lambda text: text[:6],
)
def test_another_vendors_lsdb_is_named(cli, tmp_path, vendor, text):
    (tmp_path / "saved").write_text(text)
    code, _, err = cli("routes", "--lsdb", tmp_path / "saved")
    assert (code, f"looks like {vendor}" in err) == (2, True)


@pytest.mark.parametrize(
    ("cron", "when", "is_frozen"),
    [
        ("* 9-16 * * mon-fri", "2030-01-04 16:59", True),  # a Friday
        ("* 9-16 * * mon-fri", "2030-01-04 17:00", False),
        ("* 9-16 * * 1-5", "2030-01-05 10:00", False),
        ("* * * * sat-sun", "2030-01-06 10:00", True),
        ("* * * * sun-sun", "2030-01-05 10:00", False),
        ("* * * * 7", "2030-01-06 10:00", True),
        ("*/15 * * * *", "2030-01-06 10:31", False),
        ("* * 24-31 Dec *", "2030-12-25 00:00", True),
        ("* * 1 * fri", "2030-01-04 10:00", True),
        ("0 0 1 1 *", "1971-06-01 12:00", True),  # the clock is not set
    ],
)
def test_freeze_windows_read_as_cron_does(cron, when, is_frozen):
    assert bool(frozen_by((parse_window(cron),), time.mktime(time.strptime(when, "%Y-%m-%d %H:%M")))) == is_frozen


@pytest.mark.parametrize(
    "cron", ["* * * *", "60 * * * *", "* 17-9 * * *", "*/0 * * * *", "* * * * funday", "* * 0 * *"]
)
def test_a_bad_window_is_refused(cron):
    with pytest.raises(ValueError, match="must"):
        parse_window(cron)
