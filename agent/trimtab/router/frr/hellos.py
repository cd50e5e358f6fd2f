"""When each interface last heard an OSPF hello, which its neighbours' dead timers tell. Times are seconds."""

import re
from collections.abc import Mapping

from trimtab.router.hellos import Hello, Timers

_TEXT_HEADING = re.compile(r"^(\S+) is (?:up|down)\b", re.MULTILINE)
_TEXT_TIMERS = re.compile(r"Hello (?P<hello>\d{1,8})(?P<milli>m?)s, Dead (?P<dead>\d{1,8})s")
_JSON_HEADING = re.compile(r'"([^"\s]{1,64})": ?\{\s*"ifUp"')
_JSON_TIMERS = re.compile(r'"timer(?P<milli>M)secs": ?(?P<hello>\d{1,8}),\s*"timerDeadSecs": ?(?P<dead>\d{1,8})')
# The columns Dead Time, Address and Interface. The time is written as 1h02m03s, 1m05s or 39.123s.
_NEIGHBOUR = re.compile(r" (?:(\d{1,2})h)?(?:(\d{1,2})m)?(\d{1,2}(?:\.\d{1,3})?)s +[\d.]{7,15} +(\S{1,64}):[\d.]{7,15}")


def parse_timers(listing: str) -> dict[str, Timers]:
    """By interface, from `show ip ospf interface` as text or JSON."""
    is_json = listing.lstrip().startswith("{")
    heading, timers = (_JSON_HEADING, _JSON_TIMERS) if is_json else (_TEXT_HEADING, _TEXT_TIMERS)
    parts = heading.split(listing)
    found = {}
    for name, body in zip(parts[1::2], parts[2::2], strict=True):
        if match := timers.search(body):
            found[name] = Timers(int(match["hello"]) / (1000 if match["milli"] else 1), int(match["dead"]))
    return found


def parse_hellos(neighbours: str, timers: Mapping[str, Timers]) -> dict[str, Hello]:
    """By interface, from `show ip ospf neighbor` as text."""
    found: dict[str, Hello] = {}
    for hours, minutes, seconds, name in _NEIGHBOUR.findall(neighbours):
        if name in timers:
            left = 3600 * int(hours or 0) + 60 * int(minutes or 0) + float(seconds)
            hello = Hello(max(0.0, timers[name].dead - left), timers[name].hello)
            found[name] = min(hello, found.get(name, hello))
    return found
