"""Links whose true rate moves, and that no agent is told."""

from typing import NamedTuple

import numpy as np

from trimtab.flow.arcs import Floats, Ints
from trimtab.scenarios.addressing import link_ends
from trimtab.scenarios.model import Scenario

_TIME_TO_RETURN = 300.0  # seconds after a scenario's last fade, for the costs to come back


class TrueRates(NamedTuple):
    """Bit/s by time and by each of `ports`. A row holds from its time to the next one's; a rate of 0 is a failure."""

    ports: Ints
    times: Floats
    rates: Floats

    @property
    def end(self) -> float | None:
        return float(2 * self.times[-1] - self.times[-2]) if len(self.times) > 1 else None

    def row_at(self, seconds: float) -> int:
        return int(np.searchsorted(self.times, seconds + 1e-9, "right")) - 1


def scenario_rates(scenario: Scenario) -> TrueRates | None:
    if not scenario.fade:
        return None
    links = {number: end.link for number, end in enumerate(link_ends(scenario)) if end.link.radio}
    times = [0.0, *scenario.fade_times]
    if scenario.fade_times:
        times.append(times[-1] + _TIME_TO_RETURN / 2)
    rates = [[scenario.rate_of(link, at) for link in links.values()] for at in times]
    return TrueRates(np.array(list(links)), np.array(times), np.array(rates))
