"""What some strategies need measured besides load."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

MIXED = "mixed"  # the category of packets that no rule matches, and of traffic in which no category leads
CATEGORIES = ("voice", "video", "bulk")
PROBES_COUNTED = 150  # loss is taken over this many; chosen: more resolve a smaller loss, and notice it later


class Bursts(NamedTuple):
    """The shape of one link's traffic, from fast samples."""

    peak: float  # bit/s
    mean: float  # bit/s
    size: float  # bits in the largest burst
    hurst: float  # 0.5 for independent samples, and nearer 1 the more self-similar the traffic is


class Quality(NamedTuple):
    """One link's delay and loss, as probes find them."""

    delay: float  # one way, in seconds
    loss: float  # one way, as a share


class Needs(NamedTuple):
    """The extra measurements that a strategy asks for. Each is off while its field is zero or empty."""

    sample_every: float = 0.0  # seconds between fast readings of the counters
    probe_every: float = 0.0  # seconds between probes of each neighbour
    matches: Mapping[str, tuple[str, ...]] = {}  # nftables matches, by category


class SensorReadings(NamedTuple):
    """The extra measurements. `bursts` and `quality` are by interface name, and an absent interface is unknown."""

    bursts: Mapping[str, Bursts] = {}
    quality: Mapping[str, Quality] = {}
    mix: Mapping[str, float] = {}  # packets forwarded a second, by category
    problem: str | None = None


class Sensors(Protocol):
    """Anything that can make the measurements in `Needs`."""

    def read(self, needs: Needs, neighbours: Mapping[str, tuple[str, ...]], now: float) -> SensorReadings:
        """The latest measurements. `neighbours` gives the neighbours' addresses, by interface name."""

    def close(self) -> None: ...


class NoSensors:
    """The sensors of a remote router: they measure nothing, and say why."""

    def read(self, needs: Needs, neighbours: Mapping[str, tuple[str, ...]], now: float) -> SensorReadings:
        return SensorReadings(problem="this policy's measurements can be made only on the router itself")

    def close(self) -> None:
        pass
