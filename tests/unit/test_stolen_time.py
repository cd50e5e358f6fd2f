"""Which failures the suite repeats. Each case is a real run of pytest, on a machine whose pauses are made up."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.stolen_time import most_stolen

CONFTEST = """
from itertools import count
from tests.support.stolen_time import NO_REPEAT, StolenTime

def pytest_addoption(parser):
    parser.addoption(NO_REPEAT, action="store_true")

def pytest_configure(config):
    if not config.getoption(NO_REPEAT):
        config.pluginmanager.register(StolenTime(((n * {percent}, n * 100) for n in count()).__next__))
"""
TEST = """
import contextlib, pathlib, pytest
from tests.support.stolen_time import measuring

@pytest.mark.{mark}
def test_it():
    with open("runs", "a") as runs:
        runs.write("x")
    with {kind}():
        assert len(pathlib.Path("runs").read_text()) > {failures}
"""


@pytest.mark.parametrize(
    ("percent", "mark", "kind", "failures", "runs", "status"),
    [
        (40, "real_time", "measuring", 1, 2, 0),
        (40, "real_time", "measuring", 2, 2, 1),
        (40, "real_time", "contextlib.nullcontext", 1, 1, 1),
        (5, "real_time", "measuring", 1, 1, 1),
        (40, "other", "measuring", 1, 1, 1),
    ],
)
def test_only_a_measurement_on_a_paused_machine_is_repeated_once(tmp_path, percent, mark, kind, failures, runs, status):
    (tmp_path / "conftest.py").write_text(CONFTEST.format(percent=percent))
    (tmp_path / "test_it.py").write_text(TEST.format(mark=mark, kind=kind, failures=failures))
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2]), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    environment.pop("PYTEST_ADDOPTS", None)
    done = subprocess.run(
        [sys.executable, "-m", "pytest"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert (len((tmp_path / "runs").read_text()), done.returncode) == (runs, status)
    assert "FAILED test_it.py::test_it" in done.stdout


def test_a_pause_before_or_after_a_test_does_not_excuse_it():
    samples = [(0, 0, 0), (1, 100, 200), (2, 104, 400), (3, 204, 600)]
    assert most_stolen(samples, 1, 2) == 0.02
    assert most_stolen(samples, 1, 2.5) == 0.5
