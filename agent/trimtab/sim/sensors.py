"""Probes, fast samples and category counts, as the simulated network would give them."""

from collections import deque
from collections.abc import Mapping
from statistics import fmean

import numpy as np

from trimtab.flow.arcs import Floats
from trimtab.measure.bursts import bursts_of
from trimtab.measure.sensors import PROBES_COUNTED, Bursts, Needs, Quality, SensorReadings
from trimtab.scenarios.model import Conditions
from trimtab.sim.fluid import PACKET
from trimtab.sim.world import World

_SAMPLES = 1024  # fast samples drawn for each link, from which its Hurst parameter is estimated
_RECENT = 50  # the last of them, which give its peak, mean and burst size


def fractional_noise(hurst: float, count: int, chance: np.random.Generator) -> Floats:
    """Fractional Gaussian noise of unit variance, exactly, by Davies and Harte's method."""
    lag = np.arange(count + 1.0)
    covariance = (np.abs(lag - 1) ** (2 * hurst) - 2 * lag ** (2 * hurst) + (lag + 1) ** (2 * hurst)) / 2
    spectrum = np.maximum(np.fft.fft(np.concatenate([covariance, covariance[-2:0:-1]])).real, 0)
    noise = chance.standard_normal(2 * count) + 1j * chance.standard_normal(2 * count)
    return np.fft.fft(np.sqrt(spectrum / (2 * count)) * noise).real[:count].astype(np.float64)


class SimSensors:
    """One router's sensors. A fluid has no bursts, so each link's load is given a fixed, self-similar shape."""

    def __init__(self, world: World, number: int, conditions: Conditions, chance: np.random.Generator) -> None:
        self._world = world
        self._number = number
        self._conditions = conditions
        self._chance = chance
        self._ports = world.topology.interfaces_of(number)
        self._shapes: dict[str, Bursts] = {}  # by interface, for a load of about 1 bit/s
        self._lost: dict[str, deque[float]] = {}  # by interface: the share of probes lost at each recent poll
        segments = world.topology.segments()
        self._far_ports: dict[int, list[int]] = {}
        for port in self._ports.values():
            segment = segments[world.topology.ports[port].segment]
            self._far_ports[port] = [far for far in segment if far != port]

    def read(self, needs: Needs, neighbours: Mapping[str, tuple[str, ...]], now: float) -> SensorReadings:
        names = [name for name in neighbours if name in self._ports]
        bursts, quality, packet_rates = {}, {}, {}
        if needs.sample_every:
            bursts = {name: self._bursts(name, needs.sample_every) for name in names}
        if needs.probe_every:
            quality = {name: self._quality(name, needs.probe_every) for name in names}
        if needs.matches:
            forwarded = self._world.flows.forwarded
            packet_rates = {category: float(bits[self._number]) / 8 / PACKET for category, bits in forwarded.items()}
        return SensorReadings(bursts, quality, packet_rates)

    def close(self) -> None:
        pass

    def _bursts(self, name: str, interval: float) -> Bursts:
        """The link's shape, drawn at the first call, scaled to its present load."""
        if name not in self._shapes:
            noise = fractional_noise(self._conditions.hurst, _SAMPLES, self._chance)
            rates = np.maximum(0, 1 + self._conditions.burstiness * noise).tolist()
            self._shapes[name] = bursts_of(rates[-_RECENT:], interval, rates)
        peak, mean, size, hurst = self._shapes[name]
        scale = float(self._world.flows.offered[self._ports[name]]) / mean
        return Bursts(peak * scale, mean * scale, size * scale, hurst)

    def _quality(self, name: str, interval: float) -> Quality:
        """One-way delay and loss, worked out from round trips as a real agent does. Draws one second's probes."""
        flows = self._world.flows
        port = self._ports[name]
        back = self._far_ports[port][0]
        probes = max(1, round(1 / interval))
        round_trip_loss = 1 - min(1.0, flows.passing[port] * flows.passing[back])
        lost = self._lost.setdefault(name, deque(maxlen=max(1, PROBES_COUNTED // probes)))
        lost.append(self._chance.binomial(probes, round_trip_loss) / probes)
        one_way_delay = float(flows.delay[port] + flows.delay[back]) / 2
        one_way_loss = 1 - (1 - fmean(lost)) ** 0.5
        return Quality(one_way_delay, one_way_loss)
