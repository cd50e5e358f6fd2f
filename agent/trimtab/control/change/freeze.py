"""Freeze windows: each minute that a cron expression matches, in the router's local time."""

import re
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

from cronsim import CronSim, CronSimError

from trimtab import settings

_CLOCK_IS_SET = 1.6e9  # September 2020; a router without a clock boots in 1970, or at its firmware's build date
_FORM = 'must be five cron fields, such as "* 9-16 * * mon-fri"'


def parse_window(value: Any) -> str:
    """Read a cron expression. Raises ValueError."""
    words = settings.text(value).lower().split()
    if len(words) != 5:
        raise ValueError(_FORM)
    window = " ".join(words)
    try:
        _covers(window, 0)
    except CronSimError as error:
        raise ValueError(f"{str(error).lower()}; it {_FORM}") from None
    return window


@lru_cache(maxsize=64)
def _covers(window: str, minute: int) -> bool:
    """Whether it matches that minute since the epoch."""
    start = datetime.fromtimestamp(60 * minute)
    rest, _, weekdays = window.rpartition(" ")
    weekdays = re.sub(r"\b(?!0|sun)(\w+)-(sun|0)\b", r"\1-7", weekdays)  # in "fri-sun", Sunday is the last day
    return next(CronSim(f"{rest} {weekdays}", start - timedelta(seconds=1)), None) == start


def frozen_by(windows: tuple[str, ...], wall: float) -> str | None:
    """Why no change may be made at that time, in seconds since the epoch; None if one may."""
    if not windows:
        return None
    if wall < _CLOCK_IS_SET:
        return "the clock is not set, so a freeze window cannot be ruled out"
    return next((f"the freeze window '{one}' is in force" for one in windows if _covers(one, int(wall // 60))), None)
