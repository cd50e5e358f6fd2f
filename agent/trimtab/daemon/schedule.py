"""Polls on APScheduler, made safe against a wall clock that steps."""

import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger


class _SteadyTrigger(BaseTrigger):  # type: ignore[misc]
    """Fires at whole intervals of the monotonic clock, and always works out the next time from now.

    An interval trigger counts from the last run, so a step from 1970 to today has it list every second between.
    """

    def __init__(self, interval: float) -> None:
        self.interval = interval
        self.origin = time.monotonic()

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        wait = self.interval - (time.monotonic() - self.origin) % self.interval
        if wait <= self.interval / 10:  # the poll that is starting came slightly early, and must not run twice
            wait += self.interval
        return now + timedelta(seconds=wait)


class Poller:
    """Calls `poll` every `interval` seconds, in a thread of its own."""

    def __init__(self, interval: float, poll: Callable[[], None]) -> None:
        logging.getLogger("apscheduler").setLevel(logging.WARNING)
        self._trigger = _SteadyTrigger(interval)
        # Polls run in the scheduler's own thread, so they can never overlap.
        self._scheduler = BackgroundScheduler(timezone=UTC, executors={"default": DebugExecutor()})
        self._job = self._scheduler.add_job(poll, self._trigger, misfire_grace_time=None, coalesce=True)
        self._offset = time.time() - time.monotonic()

    def start(self, delay: float = 0.0) -> None:
        """The first poll comes after `delay` seconds, and the others at whole intervals after it."""
        self._trigger.origin = time.monotonic() + delay
        self._job.modify(next_run_time=datetime.now(UTC) + timedelta(seconds=delay))
        self._scheduler.start()

    def set_interval(self, interval: float) -> None:
        if interval != self._trigger.interval:
            self._trigger.interval = interval
            self._job.reschedule(self._trigger)

    def follow_clock_steps(self) -> None:
        """Call often. It reschedules after a step of the wall clock, since a step back would delay the next poll."""
        offset = time.time() - time.monotonic()
        if abs(offset - self._offset) > self._trigger.interval / 2:
            self._offset = offset
            self._job.reschedule(self._trigger)

    def stop(self) -> None:
        if self._scheduler.running:
            # Shutting down under a running poll would deadlock on the scheduler's locks. Removing the job
            # first waits for that poll to end.
            self._job.remove()
            self._scheduler.shutdown()
