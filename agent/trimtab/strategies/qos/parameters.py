"""The [parameters] of a qos policy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from trimtab import settings
from trimtab.measure.sensors import CATEGORIES, MIXED
from trimtab.settings import flag, list_of, number, seconds, section, setting, share, whole
from trimtab.strategies.room import Forecasting

Coefficients = tuple[float, float, float]  # K1, K2 and K3

_coefficient = number(0.01, 1000)


def _ports(value: Any) -> str:
    """Checks a port or a range of ports, and returns it as nftables writes it."""
    ends = str(value).split("-")
    are_ports = all(end.isdecimal() and 0 < int(end) < 65536 for end in ends)
    if len(ends) > 2 or not are_ports or int(ends[0]) > int(ends[-1]):
        raise ValueError('must be ports, such as 5060 or "16384-32767"')
    return "-".join(str(int(end)) for end in ends)


@dataclass(frozen=True)
class Category:
    """One category of traffic: its starting coefficients, and how its packets are recognised."""

    k1: float = setting(1.0, _coefficient)  # the weight of available bandwidth
    k2: float = setting(0.5, _coefficient)  # of delay
    k3: float = setting(5.0, _coefficient)  # of loss
    dscp: tuple[int, ...] = setting((), list_of(whole(0, 63)))
    udp_ports: tuple[str, ...] = setting((), list_of(_ports))
    tcp_ports: tuple[str, ...] = setting((), list_of(_ports))

    @property
    def matches(self) -> tuple[str, ...]:
        """The nftables expressions, any one of which puts a packet in this category."""
        fields = {"ip dscp": self.dscp, "udp dport": self.udp_ports, "udp sport": self.udp_ports}
        fields |= {"tcp dport": self.tcp_ports, "tcp sport": self.tcp_ports}
        return tuple(f"{name} {{ {', '.join(map(str, values))} }}" for name, values in fields.items() if values)


@dataclass(frozen=True)
class Metric(Forecasting):
    """The qos strategy's settings. Times are seconds."""

    category: str = setting("auto", settings.one_of("auto", MIXED, *CATEGORIES))
    leads_above: float = setting(0.6, share(0.5, 1))  # the share of the area's packets with which a category leads
    leads_after: float = setting(10.0, seconds())  # once it has had that share for this long
    busy_above: float = setting(0.8, share(0, 1))  # the utilisation below which load does not count
    smallest_change: float = setting(0.25, share(0.01, 10))  # as a share of the operator's cost
    probe_every: float = setting(0.2, seconds(0.02, 10))
    learn: bool = setting(True, flag)
    learn_every: float = setting(30.0, seconds(1))
    learn_within: float = setting(4.0, number(1, 100))  # the factor by which a coefficient may leave its start
    per_category: bool = setting(False, flag)  # each category takes its own next hop
    voice: Category = section(Category)
    video: Category = section(Category)
    bulk: Category = section(Category)
    mixed: Category = section(Category)

    @property
    def start(self) -> Mapping[str, Coefficients]:
        """Each category's configured coefficients, from which learning starts."""
        parts = {name: getattr(self, name) for name in (*CATEGORIES, MIXED)}
        return {name: (part.k1, part.k2, part.k3) for name, part in parts.items()}
