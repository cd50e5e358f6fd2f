"""How long a router takes to act on a new LSA, by its `timers throttle spf`."""

import re
from typing import NamedTuple

LONGEST_SPF_DELAY = 600.0  # seconds; the most that ospfd accepts
# Seconds within which routers count as moving at once. TCP sends a lost SYN again after this long, and the defaults
# of FRR and Quagga lie within it.
PROMPT = 1.0


class SpfDelay(NamedTuple):
    """Seconds from a new LSA to new routes. It is `longest` if SPF has just run, as for the first end of a pair."""

    shortest: float = 0.0
    longest: float = 0.0


def parse_spf_delay(overview: str) -> SpfDelay:
    """From `show ip ospf`. A timer that it does not show is taken to be 0."""

    def seconds(label: str) -> float:
        found = re.search(rf"{label} (\d{{1,9}}) millisec", overview)
        return min(int(found[1]) / 1000, LONGEST_SPF_DELAY) if found else 0.0

    delay = seconds("Initial SPF scheduling delay")
    return SpfDelay(delay, max(delay, seconds("Minimum hold time between consecutive SPFs")))
