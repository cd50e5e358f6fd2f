"""The true rates of radio links over time. No agent is told them."""

from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import Floats, Ints
from trimtab.scenarios.addressing import link_ends
from trimtab.scenarios.model import Scenario
from trimtab.sim.demands import end_of, row_at

_TIME_TO_RETURN = 300.0  # seconds after a scenario's last fade, for the costs to come back


class TrueRates(NamedTuple):
    """Bit/s by time and by each of `ports`. A row holds from its time to the next one's; a rate of 0 is a failure."""

    ports: Ints
    times: Floats
    rates: Floats

    @property
    def end(self) -> float | None:
        """In seconds; None for a single row."""
        return end_of(self.times)

    def row_at(self, seconds: float) -> int:
        return row_at(self.times, seconds)


def scenario_rates(scenario: Scenario) -> TrueRates | None:
    """The rates of a scenario's radios through its fades. None if it has no fade."""
    if not scenario.fade:
        return None
    links = {number: end.link for number, end in enumerate(link_ends(scenario)) if end.link.radio}
    times = [0.0, *scenario.fade_times]
    if scenario.fade_times:
        times.append(times[-1] + _TIME_TO_RETURN / 2)  # the last row lasts as long again
    rates = [[scenario.rate_of(link, at) for link in links.values()] for at in times]
    return TrueRates(np.array(list(links)), np.array(times), np.array(rates))
