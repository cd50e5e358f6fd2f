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
_CLOCK_IS_SET = 1.6e9  # a router boots in 1970, or on its firmware's birthday


class Window(NamedTuple):
    text: str
    fields: tuple[frozenset[int], ...]

    def covers(self, wall: float) -> bool:
        at, (minutes, hours, days, months, weekdays) = time.localtime(wall), self.fields
        dates = at.tm_mday in days, (at.tm_wday + 1) % 7 in {day % 7 for day in weekdays}
        # As in cron, a day and a weekday that are both given are alternatives.
        either = not any(self.text.split()[place].startswith("*") for place in (2, 4))
        return at.tm_min in minutes and at.tm_hour in hours and at.tm_mon in months and (any if either else all)(dates)


def parse_window(value: Any) -> Window:
    words = settings.text(value).lower().split()
    if len(words) != len(_FIELDS):
        raise ValueError('must be five cron fields, such as "* 9-16 * * mon-fri"')
    return Window(" ".join(words), tuple(_numbers(word, *field) for word, field in zip(words, _FIELDS, strict=True)))


def _numbers(word: str, what: str, low: int, high: int, names: tuple[str, ...]) -> frozenset[int]:
    found: set[int] = set()
    for part in word.split(","):
        span, slash, step = part.partition("/")
        try:
            ends = (
                [low, high]
                if span == "*"
                else [names.index(end) + low if end in names else int(end) for end in span.split("-")]
            )
            last = high if (slash and len(ends) == 1) or (names is _DAYS and ends[-1] == 0 < ends[0]) else ends[-1]
            numbers = range(ends[0], last + 1, int(step) if slash else 1)
        except ValueError:
            ends, numbers = [], range(0)
        if len(ends) > 2 or not numbers or numbers[0] < low or numbers[-1] > high:
            raise ValueError(f"the {what} must lie within {low}-{high}, and a range must run upward")
        found.update(numbers)
    return frozenset(found)


def frozen_by(windows: tuple[Window, ...], wall: float) -> str | None:
    if not windows:
        return None
    if wall < _CLOCK_IS_SET:
        return "the clock is not set, so a freeze window cannot be ruled out"
    return next((f"the freeze window '{window.text}' is in force" for window in windows if window.covers(wall)), None)
