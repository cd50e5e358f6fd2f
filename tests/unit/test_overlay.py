from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from tests.support.captures import CAPTURES
from trimtab.ospf.graph import LinkId, Network
from trimtab.ospf.hops import closer_hops, gateway, prefixes_behind, shortest_hops
from trimtab.ospf.routes import routing_table
from trimtab.ospf.saved import load_lsdb
from trimtab.overlay.buckets import BUCKETS, evenly, reassign, runs
from trimtab.router.frr.te import parse_te

shares = st.dictionaries(st.sampled_from("abcd"), st.floats(0.01, 1), min_size=1)


@given(st.lists(shares, min_size=1, max_size=3))
def test_shares_are_met_and_no_flow_moves_that_need_not(steps):
    buckets = evenly("ab")
    for wanted in steps:
        after = reassign(buckets, wanted)
        counts = Counter(after)
        assert all(abs(counts[hop] - BUCKETS * wanted.get(hop, 0) / sum(wanted.values())) <= 1 for hop in "abcd")
        assert sum(a != b for a, b in zip(buckets, after, strict=True)) == (counts - Counter(buckets)).total()
        buckets = after


def test_two_next_hops_stay_two_runs():
    buckets = evenly("ab")
    for share in (0.75, 0.1, 0.6):
        buckets = reassign(buckets, {"a": share, "b": 1 - share})
    assert runs(buckets) == [("a", 154), ("b", 102)]


def test_every_steerable_prefix_is_routed_by_ospf_just_as_its_destination_is():
    for folder in (CAPTURES / "quagga-1.2.4/r1", CAPTURES / "quagga-1.2.4/r4"):
        network = Network(load_lsdb([folder])[0])
        table, me, compared = routing_table(network), network.lsdb.router, 0
        for area in network.areas.values():
            for target, prefixes in prefixes_behind(network, area).items():
                hops = shortest_hops(area, me, target)
                assert set(hops) <= set(closer_hops(area, me, target))
                for prefix in prefixes if hops else ():
                    assert {gateway(area, me, hop) for hop in hops} == set(table[prefix].next_hops), prefix
                    compared += 1
        assert compared > 5


def test_te_values_are_read_from_frr_and_found_absent_on_quagga():
    def first(version):
        text = (CAPTURES / version / "r1/show_ip_ospf_database_opaque-area.txt").read_text()
        return parse_te(text)[LinkId("10.255.0.1", "10.0.0.1")].load

    assert [first(version) for version in ("frr-7.5.1", "frr-8.4.4", "frr-10.3", "quagga-1.2.4")] == [808000] * 3 + [
        None
    ]
