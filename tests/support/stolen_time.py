"""A pytest plugin that repeats a lab test, once, if it missed a measurement while the virtual machine was paused.

The lab's rates and deadlines are in real time. While the hypervisor withholds the processor, shapers fall below their
rates and senders then burst, so such a run has not measured the network that the test describes. A broken promise,
such as harm or a cost that is not restored, is never repeated.
"""

import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import pytest

from trimtab.errors import TrimtabError

# Of all cores' time in one second. On two cores that is 200 ms, ten times the burst that the lab's shapers allow.
MOST_STOLEN = 0.1
NO_REPEAT = "--no-repeat"


class Mismeasured(AssertionError):
    pass


@contextmanager
def measuring():
    """For checks of a rate, or of how soon relief comes. No other failure of a test's body is repeated."""
    try:
        yield
    except (AssertionError, TrimtabError) as error:
        raise Mismeasured(str(error)) from error


def read_ticks():
    """The clock ticks stolen since boot, and all ticks."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[-1], sum(ticks)


def most_stolen(samples, start, stop):
    """The highest stolen share between two (time, stolen ticks, all ticks) samples that overlap that period."""
    shares = [
        (stolen - stolen_before) / max(ticks - ticks_before, 1)
        for (before, stolen_before, ticks_before), (after, stolen, ticks) in pairwise(samples)
        if after > start and before < stop
    ]
    return max(shares, default=0.0)


class StolenTime:
    """Any failure outside a lab, or on a machine that was not paused, stands. So does a second failure."""

    def __init__(self, read=read_ticks):
        self._read = read
        self._samples = []
        self._started = {}  # by what would be repeated: a test, or the file of tests that share one lab
        self._failed = {}  # the time of its first failure
        self._has_other_failure = False
        self._done = threading.Event()
        self._sampler = threading.Thread(target=self._sample_each_second, daemon=True)

    def _sample_each_second(self):
        self._samples.append((time.time(), *self._read()))
        while not self._done.is_set():
            self._done.wait(1)
            self._samples.append((time.time(), *self._read()))

    def pytest_sessionstart(self):
        self._sampler.start()

    def pytest_collectreport(self, report):
        self._has_other_failure |= report.failed

    def pytest_runtest_logreport(self, report):
        if "real_time" not in report.keywords:
            self._has_other_failure |= report.failed
            return
        target = report.nodeid.partition("@")[0]  # xdist appends the group
        if "shared_lab" in report.keywords:
            target = target.partition("::")[0]
        self._started.setdefault(target, report.start)
        if not report.failed:
            return
        crash = getattr(report.longrepr, "reprcrash", None)
        if report.when == "setup" or (crash and Mismeasured.__name__ in crash.message.partition(":")[0]):
            self._failed.setdefault(target, report.stop)
        else:
            self._has_other_failure = True

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_sessionfinish(self, session):
        result = yield  # the failures are printed first, and stay in the log
        self._done.set()
        self._sampler.join()
        stolen = {target: most_stolen(self._samples, self._started[target], at) for target, at in self._failed.items()}
        for target, share in stolen.items():
            print(f"{target} failed; the hypervisor took {share:.0%} of its worst second", flush=True)
        is_whole_run = session.exitstatus == pytest.ExitCode.TESTS_FAILED and not session.shouldfail
        if is_whole_run and not self._has_other_failure and min(stolen.values(), default=0.0) > MOST_STOLEN:
            print("REPEATING those tests once, since the machine was paused while each of them ran", flush=True)
            argv = [sys.executable, "-m", "pytest", NO_REPEAT, *stolen]
            session.exitstatus = subprocess.run(argv, cwd=session.config.rootpath).returncode
        return result
