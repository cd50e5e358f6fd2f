"""Freeze windows: each minute that a cron expression matches, in the router's local time."""

import time
from typing import Any, NamedTuple

from trimtab import settings

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAYS = ("sun", "mon", "tue", "wed", "thu", "fri", "sat")
_FIELDS = (
    ("minute", 0, 59, ()),
    ("hour", 0, 23, ()),
    ("day", 1, 31, ()),
    ("month", 1, 12, _MONTHS),
    ("weekday", 0, 7, _DAYS),
)
_CLOCK_IS_SET = 1.6e9  # September 2020; a router without a clock boots in 1970, or at its firmware's build date


class Window(NamedTuple):
    """A cron expression, and the numbers that each of its five fields matches."""

    text: str
    fields: tuple[frozenset[int], ...]

    def covers(self, wall: float) -> bool:
        """Whether it matches that time, in seconds since the epoch."""
        at = time.localtime(wall)
        minutes, hours, days, months, weekdays = self.fields
        if at.tm_min not in minutes or at.tm_hour not in hours or at.tm_mon not in months:
            return False
        is_day = at.tm_mday in days
        is_weekday = (at.tm_wday + 1) % 7 in {day % 7 for day in weekdays}  # cron's Sunday is 0 or 7
        _, _, day_field, _, weekday_field = self.text.split()
        if day_field.startswith("*") or weekday_field.startswith("*"):
            return is_day and is_weekday
        return is_day or is_weekday  # as in cron, a day and a weekday that are both given are alternatives


def parse_window(value: Any) -> Window:
    """Read a cron expression. Raises ValueError."""
    words = settings.text(value).lower().split()
    if len(words) != len(_FIELDS):
        raise ValueError('must be five cron fields, such as "* 9-16 * * mon-fri"')
    return Window(" ".join(words), tuple(_numbers(word, *field) for word, field in zip(words, _FIELDS, strict=True)))


def _numbers(word: str, what: str, low: int, high: int, names: tuple[str, ...]) -> frozenset[int]:
    """The numbers that one field matches. `names` stand for the numbers from `low` on."""
    found: set[int] = set()
    for part in word.split(","):
        try:
            numbers = _range(part, low, high, names)
        except ValueError:
            numbers = range(0)
        if not numbers or numbers[0] < low or numbers[-1] > high:
            raise ValueError(f"the {what} must lie within {low}-{high}, and a range must run upward")
        found.update(numbers)
    return frozenset(found)


def _range(part: str, low: int, high: int, names: tuple[str, ...]) -> range:
    """Read "*", "5" or "1-5", each with an optional step such as "/2". Raises ValueError."""
    span, slash, step = part.partition("/")
    ends = [low, high]
    if span != "*":
        ends = [names.index(end) + low if end in names else int(end) for end in span.split("-")]
    if len(ends) > 2:
        raise ValueError("a range has two ends")
    first, last = ends[0], ends[-1]
    if slash and len(ends) == 1:
        last = high  # "5/10" runs from 5 to the end
    elif names is _DAYS and last == 0 < first:
        last = high  # in "fri-sun", Sunday is 7
    return range(first, last + 1, int(step) if slash else 1)


def frozen_by(windows: tuple[Window, ...], wall: float) -> str | None:
    """Why no change may be made at that time, in seconds since the epoch; None if one may."""
    if not windows:
        return None
    if wall < _CLOCK_IS_SET:
        return "the clock is not set, so a freeze window cannot be ruled out"
    return next((f"the freeze window '{window.text}' is in force" for window in windows if window.covers(wall)), None)
