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
from trimtab.sim.topology import interface_name
from trimtab.sim.world import World

_SAMPLES, _RECENT = 1024, 50


def fractional_noise(hurst: float, count: int, chance: np.random.Generator) -> Floats:
    """Fractional Gaussian noise of unit variance, exactly, by Davies and Harte's method."""
    lag = np.arange(count + 1.0)
    covariance = (np.abs(lag - 1) ** (2 * hurst) - 2 * lag ** (2 * hurst) + (lag + 1) ** (2 * hurst)) / 2
    spectrum = np.maximum(np.fft.fft(np.concatenate([covariance, covariance[-2:0:-1]])).real, 0)
    noise = chance.standard_normal(2 * count) + 1j * chance.standard_normal(2 * count)
    return np.fft.fft(np.sqrt(spectrum / (2 * count)) * noise).real[:count].astype(np.float64)


class SimSensors:
    """A fluid has no bursts, so each link's load is given a fixed, self-similar shape."""

    def __init__(self, world: World, number: int, conditions: Conditions, chance: np.random.Generator) -> None:
        self._world, self._number, self._conditions, self._chance = world, number, conditions, chance
        self._ports = {interface_name(n): n for n, port in enumerate(world.topology.ports) if port.router == number}
        self._shapes: dict[str, Bursts] = {}
        ports, wired = world.topology.ports, world.topology.segments()
        self._back = {p: [q for q in wired[ports[p].segment] if q != p] for p in self._ports.values()}
        self._lost: dict[str, deque[float]] = {}

    def read(self, needs: Needs, neighbours: Mapping[str, tuple[str, ...]], now: float) -> SensorReadings:
        names = [name for name in neighbours if name in self._ports]
        bursts = {name: self._bursts(name, needs.sample_every) for name in names if needs.sample_every}
        quality = {name: self._quality(name, needs.probe_every) for name in names if needs.probe_every}
        mix = {name: float(bits[self._number]) / 8 / PACKET for name, bits in self._world.flows.forwarded.items()}
        return SensorReadings(bursts, quality, mix if needs.matches else {})

    def close(self) -> None:
        pass

    def _bursts(self, name: str, interval: float) -> Bursts:
        if name not in self._shapes:
            noise = fractional_noise(self._conditions.hurst, _SAMPLES, self._chance)
            rates = np.maximum(0, 1 + self._conditions.burstiness * noise).tolist()
            self._shapes[name] = bursts_of(rates[-_RECENT:], interval, rates)
        peak, mean, size, hurst = self._shapes[name]
        scale = float(self._world.flows.offered[self._ports[name]]) / mean
        return Bursts(peak * scale, mean * scale, size * scale, hurst)

    def _quality(self, name: str, interval: float) -> Quality:
        """By round trips, like the real ones, with a second's probes drawn at each poll."""
        flows, port, count = self._world.flows, self._ports[name], max(1, round(1 / interval))
        back, lost = self._back[port][0], self._lost.setdefault(name, deque(maxlen=max(1, PROBES_COUNTED // count)))
        lost.append(self._chance.binomial(count, 1 - min(1.0, flows.passing[port] * flows.passing[back])) / count)
        return Quality(float(flows.delay[port] + flows.delay[back]) / 2, 1 - (1 - fmean(lost)) ** 0.5)
