"""Our routing table against ospfd's own, on topologies that nobody chose."""

import json
import random
import time
from contextlib import closing

import pytest

from tests.support.captures import daemon_routes
from tests.support.labs import is_recent_frr, scenario
from trimtab.lab.frr import IS_QUAGGA
from trimtab.lab.network import open_lab
from trimtab.router.frr.ospfd import Ospfd
from trimtab.router.frr.transport import Vtysh, VtySocket

KINDS = ("router", "network", "summary", "asbr-summary", "external", "nssa-external")


def random_scenario(seed):
    """A backbone and a second area, with LANs, parallel and unnumbered links, ties and externals."""
    chance = random.Random(seed)
    links = []
    for area, routers in ((0, "ABCDE"), (1, "DEFGH")):
        order = chance.sample(routers, len(routers))
        groups = [[router, chance.choice(order[:n])] for n, router in enumerate(order) if n]
        groups += [chance.sample(routers, size) for size in (2, 2, 3)] + [groups[0]]
        for group in groups:
            costs = [chance.randint(1, 3) for _ in group]
            unnumbered = area == 0 and len(group) == 2 and chance.random() < 0.25 and not IS_QUAGGA
            links.append({"between": group, "cost": costs, "area": area, "unnumbered": unnumbered})
    frr = dict.fromkeys("ABCDEFGH", "")
    for router in chance.sample("ABC", 2) + chance.sample("FGH", 1):
        frr[router] += f" redistribute kernel metric {chance.randint(1, 2)} metric-type {chance.randint(1, 2)}\n"
    if seed % 3 == 1:
        frr.update({router: frr[router] + " area 0.0.0.1 nssa\n" for router in "DEFGH"})
    if seed % 3 == 2:
        frr["D"] += " area 0.0.0.1 virtual-link 10.255.0.5 hello-interval 1\n"
        frr["E"] += " area 0.0.0.1 virtual-link 10.255.0.4 hello-interval 1\n"
    return scenario(links, frr=frr)


def mismatch(router, cli, folder, forms):
    theirs = daemon_routes(router.vtysh("show ip ospf route"))
    for form in forms:
        saved = folder / "database"
        saved.write_text(router.vtysh(*(f"show ip ospf database {kind}{form}" for kind in KINDS)))
        code, out, err = cli("routes", "--lsdb", saved, "--json")
        assert code == 0, err
        ours = json.loads(out)["routes"]
        if ours != theirs:
            return (
                router.name,
                form,
                {p: (ours.get(p), theirs.get(p)) for p in {*ours, *theirs} if ours.get(p) != theirs.get(p)},
            )
    return (
        None
        if "198.51.100.0/24" in theirs or "redistribute" in router.running_config()
        else (router.name, "no external")
    )


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_routes_equal_the_daemons_on_every_router(seed, cli, tmp_path):
    with open_lab(random_scenario(seed)) as lab:
        for number, router in enumerate(lab.routers.values()):
            for prefix in ("198.51.100.0/24", f"203.0.113.{number * 16}/28"):
                if "redistribute" in lab.scenario.frr[router.name]:
                    router.run("ip", "route", "add", prefix, "dev", "lo")  # Quagga ignores a blackhole
        forms = ("", " json") if is_recent_frr(lab.routers["A"]) else ("",)
        # Summaries and externals are still spreading; they must agree twice running once that ends.
        deadline, agreed = time.monotonic() + 60, 0
        while agreed < 2:
            time.sleep(1)
            wrong = next(
                filter(None, (mismatch(router, cli, tmp_path, forms) for router in lab.routers.values())), None
            )
            agreed = 0 if wrong else agreed + 1
            assert time.monotonic() < deadline, wrong


@pytest.mark.skipif(IS_QUAGGA, reason="Quagga has neither")
def test_a_numbered_instance_and_a_named_vrf_are_read_and_written():
    with open_lab(scenario([("AB", 5, 10)])) as lab:
        router = lab.routers["A"]
        with closing(VtySocket(router.socket, 5)) as transport:
            assert Ospfd(transport, vrf="default").read(0).network.lsdb == lab.view("A").network.lsdb

        router.kill_daemon("ospfd")
        router.socket.unlink()
        router.start_daemon("ospfd", "-n", "7", socket="ospfd-7.vty")
        router.vtysh(
            "configure terminal", "router ospf 7", "ospf router-id 10.255.0.1", "interface to-B", "ip ospf 7 area 0"
        )
        path = router.socket.with_name("ospfd-7.vty")
        for cost, transport in ((8, VtySocket(path, 5)), (9, Vtysh([*router.prefix, "vtysh"], path, 5))):
            with closing(transport):
                ospfd = Ospfd(transport, instance=7)
                ospfd.write_cost("to-B", "", cost)
                view = ospfd.read(0)
            assert view.config.costs == {"to-B": {"": cost}}
            assert [(item.name, item.cost) for item in view.interfaces] == [("to-B", cost)]
