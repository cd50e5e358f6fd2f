import os

import pytest
from hypothesis import HealthCheck, settings

from trimtab.cli.main import main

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


def pytest_collection_modifyitems(items):
    # The labs that need both cores come last, when the tests that `make test` runs beside the lab have ended.
    items.sort(key=lambda item: item.path.parent.name == "lab" and item.path.stem in ("test_asking", "test_campaign"))
    for item in items:
        if item.path.parent.name in ("lab", "long", "quagga") and os.geteuid() and not os.environ.get("CI"):
            item.add_marker(pytest.mark.skip(reason="the lab needs root"))
