import threading
import time

import pytest

from trimtab.daemon.schedule import Poller

YEAR = 365 * 86400


@pytest.mark.parametrize("step", [55 * YEAR, -55 * YEAR, -3600])
def test_polling_goes_on_when_the_wall_clock_steps(monkeypatch, step):
    polls, real = threading.Semaphore(0), time.time
    poller = Poller(0.05, polls.release)
    poller.start()
    try:
        assert polls.acquire(timeout=10)
        monkeypatch.setattr(time, "time", lambda: real() + step)
        assert all(polls.acquire(timeout=10) for _ in range(5))
    finally:
        poller.stop()


def test_a_poll_that_fails_is_not_the_last_and_none_runs_after_the_stop():
    begun, ended = threading.Semaphore(0), []

    def poll():
        begun.release()
        time.sleep(0.05)
        ended.append(None)
        raise ZeroDivisionError

    poller = Poller(0.01, poll)
    poller.start()
    assert all(begun.acquire(timeout=10) for _ in range(2))
    poller.stop()
    count = len(ended)
    time.sleep(0.15)
    assert len(ended) == count >= 2
