"""What some strategies need measured besides load."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

MIXED = "mixed"  # what no category's rule matches; and the whole, when no category leads
CATEGORIES = ("voice", "video", "bulk")
PROBES_COUNTED = 150


class Bursts(NamedTuple):
    peak: float  # bit/s
    mean: float
    size: float  # bits in the largest burst
    hurst: float


class Quality(NamedTuple):
    delay: float  # one way, in seconds
    loss: float  # one way, as a share


class Needs(NamedTuple):
    sample_every: float = 0.0  # seconds between fast readings of the counters
    probe_every: float = 0.0
    matches: Mapping[str, tuple[str, ...]] = {}  # nftables matches, by category


class SensorReadings(NamedTuple):
    """By interface name; one that is absent is unknown."""

    bursts: Mapping[str, Bursts] = {}
    quality: Mapping[str, Quality] = {}
    mix: Mapping[str, float] = {}  # packets forwarded a second, by category
    problem: str | None = None


class Sensors(Protocol):
    def read(self, needs: Needs, neighbours: Mapping[str, tuple[str, ...]], now: float) -> SensorReadings:
        """`neighbours` gives their addresses, by interface name."""

    def close(self) -> None: ...


class NoSensors:
    def read(self, needs: Needs, neighbours: Mapping[str, tuple[str, ...]], now: float) -> SensorReadings:
        return SensorReadings(problem="this policy's measurements can be made only on the router itself")

    def close(self) -> None:
        pass
