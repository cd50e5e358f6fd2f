"""The model of summaries against real FRR, on networks that nobody chose."""

import json
import random
import time

import pytest

from tests.support.areas import random_areas
from tests.support.captures import daemon_routes
from trimtab import api
from trimtab.lab.network import open_lab
from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import LinkId
from trimtab.ospf.hops import Hop, gateway
from trimtab.ospf.lsa import covers, prefix_length
from trimtab.ospf.paths import Forwarding
from trimtab.ospf.suppose import supposed
from trimtab.scenarios.addressing import link_ends, router_id

KINDS = ("router", "network", "summary", "asbr-summary", "external", "nssa-external")


def saved(lab, folder):
    """The output of one router in each area, and of no border router."""
    for name in "KDH":
        (folder / name).write_text(lab.routers[name].vtysh(*(f"show ip ospf database {kind}" for kind in KINDS)))
    return [folder / name for name in "KDH"]


def next_hops(domain, paths, router):
    found = set()
    for node, address in paths.hops_of(router):
        area = domain.parts[domain.area_of[LinkId(router, address)]]
        onward = [other for other, _ in paths.hops_of(node)] if node in domain.lans else [node]
        found.update(gateway(area, router, Hop(address, other)) for other in onward)
    return found


def wrong_hops(lab, domain, changes):
    forwarding = Forwarding(domain, changes)
    for name, router in lab.routers.items():
        me, theirs = router_id(lab.scenario, name), daemon_routes(router.vtysh("show ip ospf route"))
        for (prefix, _), node in domain.destinations.items():
            if me not in dict(domain.ways[node].ends):
                address = prefix.partition("/")[0]
                best = max((one for one in theirs if covers(one, address)), key=prefix_length, default=None)
                ours = next_hops(domain, forwarding.to(node), me)
                if not best or ours != set(theirs[best]["next_hops"]):
                    yield name, prefix, ours, best and theirs[best]


def summaries_in_use(lsdb):
    """FRR also summarises an NSSA's border routers as ASBRs, even to themselves, though they announce nothing."""
    announcers = {lsa.router for lsa in lsdb.externals}
    return {lsa for lsa in lsdb.summaries if not lsa.to_asbr or lsa.target in announcers}


def eventually_none(differences):
    deadline = time.monotonic() + 45
    while found := list(differences()):
        assert time.monotonic() < deadline, found
        time.sleep(1)


@pytest.mark.parametrize("seed", range(8))
def test_paths_and_summaries_are_forecast_as_the_routers_then_have_them(seed, tmp_path, cli):
    scenario = random_areas(seed, ranges_cover_links=True)
    with open_lab(scenario) as lab:
        time.sleep(12)  # the last summaries wait for OSPF's least time between two versions of an LSA

        def present():
            return api.read_lsdb(*saved(lab, tmp_path))

        eventually_none(lambda: wrong_hops(lab, Domain(present().every_area), ()))
        network = present()
        domain = Domain(network.every_area)
        assert len(domain.parts) == 3
        assert len(domain.destinations) > len(lab.routers)

        chance = random.Random(seed)
        ends = {LinkId(router_id(scenario, end.router), end.address): end for end in link_ends(scenario)}
        costs = {link: chance.choice((1, 4, 15, 40)) for link in chance.sample(sorted(ends), 12)}
        words = [f"--cost={link.router}:{link.address}={cost}" for link, cost in costs.items()]
        code, out, err = cli("what-if", "--lsdb", *saved(lab, tmp_path), *words, "--json")
        assert (code, err) == (0, "")
        for link, cost in costs.items():
            commands = f"interface {ends[link].name}", f"ip ospf cost {cost}"
            lab.routers[ends[link].router].vtysh("configure terminal", *commands)
        expected = summaries_in_use(supposed(network, costs, (), ()))
        assert expected != summaries_in_use(network.lsdb)
        eventually_none(lambda: expected ^ summaries_in_use(present().lsdb))
        eventually_none(lambda: wrong_hops(lab, domain, tuple(costs.items())))
        theirs = daemon_routes(lab.routers["K"].vtysh("show ip ospf route"))
        assert [route for route in json.loads(out)["routes"] if route["after"] != theirs[route["prefix"]]] == []
