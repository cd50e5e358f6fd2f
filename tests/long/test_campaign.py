from bench.campaign.faults import FAULTS
from bench.campaign.run import run_faults


def test_every_kind_of_fault_once_breaks_no_promise_on_bird_and_frr_together():
    verdicts = run_faults(list(FAULTS), seed=0)
    failures = [f"{verdict.fault}, {verdict.failure}" for verdict in verdicts if verdict.failure]
    assert not failures, "\n".join(failures)
    assert sorted(verdict.fault for verdict in verdicts) == sorted(FAULTS)
