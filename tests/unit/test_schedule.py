import threading
import time
from datetime import datetime, timedelta

import pytest

from trimtab.daemon.schedule import Poller

YEAR = 365 * 86400


@pytest.mark.parametrize("step", [55 * YEAR, -55 * YEAR, -3600])
def test_polling_goes_on_when_the_wall_clock_steps(monkeypatch, step):
    offset, real = [0], time.time

    class Stepped(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + timedelta(seconds=offset[0])

    monkeypatch.setattr(time, "time", lambda: real() + offset[0])
    for module in ("schedulers.base", "executors.base", "job"):
        monkeypatch.setattr(f"apscheduler.{module}.datetime", Stepped, raising=False)
    polls = threading.Semaphore(0)
    poller = Poller(0.05, polls.release)
    poller.start()
    try:
        assert polls.acquire(timeout=10)
        offset[0] = step
        time.sleep(0.15)
        while polls.acquire(blocking=False):
            pass
        poller.follow_clock_steps()
        assert all(polls.acquire(timeout=10) for _ in range(3))
    finally:
        poller.stop()
