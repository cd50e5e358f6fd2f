"""Downloads on real FRR with default settings. `make bench` runs the same cases on five seeds; -rP shows figures."""

import pytest

from bench.campaign.defaults import DEFAULT_FAULTS
from bench.tcp.built import BUILT_CASES
from bench.tcp.fidelity import AGREEMENTS
from bench.tcp.intent import INTENT_CASES
from bench.tcp.radios import RADIO_CASES
from bench.tcp.relief import CASES
from bench.tcp.stock import STOCK_CASES

EVERY_CASE = {
    **CASES,
    **RADIO_CASES,
    **BUILT_CASES,
    **{name: STOCK_CASES[name] for name in ("stock routers", "SPF delay of 10 s", "ingress shaper")},
    **{name: INTENT_CASES[name] for name in ("paid backup at 10000", "pinned standby", "standby in rain")},
    **DEFAULT_FAULTS,
    **{name: AGREEMENTS[name] for name in ("web at 60 %", "web at 120 %")},
}


@pytest.mark.parametrize("name", EVERY_CASE)
def test_users_get_what_is_promised(name):
    findings = EVERY_CASE[name](0)
    print(*findings.figures, sep="\n")
    assert findings.missed == [], findings.log
