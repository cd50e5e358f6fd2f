import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support.stolen_time import NO_REPEAT, StolenTime
from trimtab.cli.main import main
from trimtab.lab.network import Lab

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs the command line in this process, clear of any config that the machine has."""
    monkeypatch.setattr("trimtab.config.DEFAULT_PATH", tmp_path / "absent.toml")
    monkeypatch.delenv("TRIMTAB_CONFIG", raising=False)

    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


# The slowest labs start first, so that none is left running alone at the end.
SLOWEST = ("test_ansible", "test_remote", "test_bird_config", "test_fleet", "test_drain")
SLOWEST += ("test_operator", "test_splits", "test_dm_spf", "test_tcp")
SLOWEST += ("test_asking", "test_downloads", "test_predictive", "test_watched")
# Long simulations, which `make test` has no time for.
SIMULATED_AT_LENGTH = ("test_addresses", "test_delivery", "test_network_types", "test_nobody_worse", "test_scale")
# Each of these can fill the processor, and would upset the others' timing.
HEAVY = ("test_ansible", "test_remote")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A lab's files go when it closes, so a failure carries the end of each agent's log."""
    report = yield
    if report.failed:
        for lab in {value for value in item.funcargs.values() if isinstance(value, Lab)}:
            report.sections.append(("agents' logs", lab.last_logged()))
    return report


def pytest_addoption(parser):
    parser.addoption(NO_REPEAT, action="store_true", help="a lab's failure stands even if the machine was paused")


def pytest_configure(config):
    is_worker = hasattr(config, "workerinput")
    if not is_worker and not config.getoption(NO_REPEAT):
        config.pluginmanager.register(StolenTime())


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: SLOWEST.index(item.path.stem) if item.path.stem in SLOWEST else len(SLOWEST))
    for item in items:
        is_shared = any(fixtures[-1].scope == "module" for fixtures in item._fixtureinfo.name2fixturedefs.values())
        if is_shared:
            item.add_marker(pytest.mark.shared_lab)
        if item.path.stem in SIMULATED_AT_LENGTH:
            item.add_marker(pytest.mark.slow)
        if item.path.parent.name in ("lab", "long", "quagga"):
            item.add_marker(pytest.mark.real_time)
        # Tests that share one lab stay in one process, in order; the others run side by side.
        if item.path.parent.name == "long" and item.path.stem in HEAVY:
            item.add_marker(pytest.mark.xdist_group("heavy"))
        elif is_shared:
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
        if item.path.parent.name in ("guest", "lab", "long", "quagga") and os.geteuid() and not os.environ.get("CI"):
            item.add_marker(pytest.mark.skip(reason="the lab needs root"))
