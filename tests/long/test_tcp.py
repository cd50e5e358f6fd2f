"""Downloads on real FRR with default settings. `make bench` runs the same cases on five seeds; -rP shows figures."""

import pytest

from bench.campaign.defaults import DEFAULT_FAULTS
from bench.tcp.areas import AREA_CASES
from bench.tcp.bad_links import BAD_LINK_CASES
from bench.tcp.bird import BIRD_CASES
from bench.tcp.built import BUILT_CASES
from bench.tcp.case import Rate
from bench.tcp.fidelity import AGREEMENTS
from bench.tcp.harm import HARM_CASES
from bench.tcp.intent import INTENT_CASES
from bench.tcp.radios import RADIO_CASES
from bench.tcp.relief import CASES
from bench.tcp.settling import SETTLING_CASES
from bench.tcp.stock import STOCK_CASES
from tests.support.stolen_time import measuring

EVERY_CASE = {
    **CASES,
    **RADIO_CASES,
    **BUILT_CASES,
    **{name: STOCK_CASES[name] for name in ("stock routers", "SPF delay of 10 s", "ingress shaper")},
    **{name: INTENT_CASES[name] for name in ("paid backup at 10000", "pinned standby", "standby in rain")},
    **{name: HARM_CASES[name] for name in ("small customer", "a later failure", "harm in another area")},
    **{name: AREA_CASES[name] for name in ("help in another area", "help from a planner on BIRD")},
    **{name: BAD_LINK_CASES[name] for name in ("interference", "lossy detour", "silent radio", "flapping radio")},
    **{name: SETTLING_CASES[name] for name in ("the demo", "repair on the ring")},
    **{name: BIRD_CASES[name] for name in ("triangle, BIRD plans for FRR", "rain, BIRD alone")},
    **DEFAULT_FAULTS,
    **{name: AGREEMENTS[name] for name in ("web at 60 %", "web at 120 %")},
}
# Each is a close variant of another case. They are left to `make bench`, so that CI ends within its time.
LEFT_TO_BENCH = {
    *(name for name in EVERY_CASE if name.endswith(", BBR")),
    *("ring of radios with no fade", "triangle, CUBIC", "strict rp_filter", "strict ring", "shower on the ring"),
    *("long flows, CUBIC", "direct radio fades, CUBIC", "dual-stack", "tunnels", "between-routers", "multipoint"),
    *("web-rp-filter", "the demo", "pinned standby", "a silent black hole", "web at 60 %"),
    *("ring at 55 %", "ring", "stateful firewall", "no rate configured, CUBIC", "tunnels, between routers"),
}
assert EVERY_CASE.keys() >= LEFT_TO_BENCH


@pytest.mark.parametrize("name", [name for name in EVERY_CASE if name not in LEFT_TO_BENCH])
def test_users_get_what_is_promised(name):
    findings = EVERY_CASE[name](0)
    print(*findings.figures, sep="\n")
    assert [figure for figure in findings.missed if not isinstance(figure, Rate)] == [], findings.log
    with measuring():
        assert findings.missed == [], findings.log
