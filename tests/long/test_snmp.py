"""What a real snmpd can be made to do: cache for as long as old versions did, and renumber an interface."""

import pytest

from tests.support.labs import scenario
from trimtab.lab.management import Management
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import run, wait_until

IFX = ".1.3.6.1.2.1.31.1.1.1"
IF_TABLE_CACHE = ".1.3.6.1.4.1.8072.1.5.3.1.2.1.3.6.1.2.1.2.2"  # nsCacheTimeout


@pytest.fixture
def manager():
    with open_lab(scenario([("AB", 10, 10)], traffic=[{"from": "A", "to": "B", "rate": "5Mbit"}])) as lab:
        manager = Management(lab)
        manager.start_dropbear("A")
        manager.start_snmpd("A", "rwcommunity secret")
        (manager.folder / "community").write_text("secret")
        remote = {"A": {**manager.login("A"), "snmp": {"community": {"file": "community"}}}}
        manager.configure({"policy": "static", "remote": remote})
        lab.start_traffic(300)
        yield manager


def load(manager):
    rows = manager.ask("status", "A").get("interfaces", [])
    return next((row["load_bps"] for row in rows if row["name"] == "to-B"), None)


def next_loads(manager, count, seconds):
    loads = set()
    wait_until(lambda: loads.add(load(manager)) or len(loads - {None}) >= count, seconds, f"{count} readings")
    return loads - {None}


def test_a_cache_of_15_seconds_shows_no_false_load(manager):
    answer = run(
        [*manager.prefix, "snmpset", "-v2c", "-c", "secret", "-Ovq", manager.address("A"), IF_TABLE_CACHE, "i", "15"]
    )
    assert answer == "15\n"
    manager.start()
    wait_until(lambda: load(manager), 100, "the cache to be timed")
    assert list(next_loads(manager, 3, 60)) == pytest.approx([5e6] * 3, rel=0.05)


def test_an_interface_that_returns_under_another_number_is_read_again(manager):
    router = manager.lab.routers["A"]
    manager.start()
    wait_until(lambda: load(manager), 40, "a load")
    address = router.run("ip", "-br", "-4", "address", "show", "to-B").split()[2]
    for words in (
        "link set to-B down",
        "address flush to-B",
        "link set to-B name was-to-B",
        "link add to-B index 99 type veth peer name idle",
        f"address add {address} dev to-B",
        "link set idle up",
        "link set to-B up",
    ):
        router.run("ip", *words.split())
    # Only hellos cross the new one. snmpd still lists the old one, idle, under the same name.
    wait_until(lambda: 0 < (load(manager) or 0) < 1e4, 30, "the new interface's load")
    assert manager.ask("status", "A")["problem"] is None


def test_a_watched_router_with_32_bit_packet_counters_and_one_name_for_two_links_is_measured():
    flows = [{"from": "B", "to": "A", "rate": "5Mbit"}, {"from": "B", "to": "C", "rate": "2Mbit"}]
    with open_lab(scenario([("AB", 10, 10), ("BC", 10, 10)], traffic=flows)) as lab:
        manager = Management(lab)
        numbers = [lab.routers["B"].run("cat", f"/sys/class/net/to-{far}/ifindex").strip() for far in "AC"]
        view = ("view most included .1", f"view most excluded {IFX}.11", "rocommunity secret default -V most")
        manager.start_dropbear("A")
        manager.start_snmpd("B", *view, *(f"override {IFX}.1.{number} octet_str port" for number in numbers))
        (manager.folder / "community").write_text("secret")
        watch = {"B": {"host": manager.address("B"), "snmp": {"community": {"file": "community"}}}}
        manager.configure({"policy": "static", "remote": {"A": manager.login("A")}, "watch": watch})
        lab.start_traffic(90)
        manager.start()

        def loads():
            rows = manager.ask("status").get("watched", {}).get("B", {}).get("interfaces", [])
            return {row["name"]: round((row["load_bps"] or 0) / 1e6) for row in rows}

        expected = {f"port#{number}": rate for number, rate in zip(numbers, (5, 2), strict=True)}
        wait_until(lambda: loads() == expected, 60, "both links' loads", 1)
