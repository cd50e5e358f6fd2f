"""The verdict on changes that were recorded on real FRR, under TCP."""

from pathlib import Path

import pytest

from tests.support.trials import judged

FOLDER = Path(__file__).parents[1] / "data/trials"
EXPECTED = {
    "stays-triangle": ("kept", "delivered traffic from"),
    "stays-bbr": ("kept", "delivered traffic from"),
    "stays-between-routers": ("off-forecast", "no harm was measured"),  # its backlog outlasted the trial
    "stays-only-acknowledgements": ("kept", "the busiest link went from"),  # the far end has no agent
    "stays-many-customers": ("kept", "delivered traffic from"),
    "goes-small-customer": ("worse", "traffic that C sends on"),
    "goes-far-customer": ("collapse", "traffic that reaches"),
    "goes-black-hole": ("collapse", "traffic on the new path"),
    "goes-rp-filter": ("collapse", "by strict rp_filter"),
    "goes-other-area": ("worse", "delivered traffic is"),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_recorded_change_gets_its_verdict_in_time(name):
    verdict, seconds = judged(FOLDER / f"{name}.jsonl.gz")
    outcome, said = EXPECTED[name]
    assert (verdict.outcome, said in verdict.text) == (outcome, True), verdict.text
    assert seconds < 15
