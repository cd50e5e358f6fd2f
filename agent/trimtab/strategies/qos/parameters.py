"""The [parameters] of a qos policy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from trimtab import settings
from trimtab.measure.sensors import CATEGORIES, MIXED
from trimtab.settings import flag, list_of, number, seconds, section, setting, share, whole
from trimtab.strategies.room import Forecasting

Coefficients = tuple[float, float, float]

_coefficient = number(0.01, 1000)


def _ports(value: Any) -> str:
    ends = str(value).split("-")
    if (
        len(ends) > 2
        or not all(end.isdecimal() and 0 < int(end) < 65536 for end in ends)
        or int(ends[0]) > int(ends[-1])
    ):
        raise ValueError('must be ports, such as 5060 or "16384-32767"')
    return "-".join(str(int(end)) for end in ends)


@dataclass(frozen=True)
class Category:
    k1: float = setting(1.0, _coefficient)
    k2: float = setting(0.5, _coefficient)
    k3: float = setting(5.0, _coefficient)
    dscp: tuple[int, ...] = setting((), list_of(whole(0, 63)))
    udp_ports: tuple[str, ...] = setting((), list_of(_ports))
    tcp_ports: tuple[str, ...] = setting((), list_of(_ports))

    @property
    def matches(self) -> tuple[str, ...]:
        """For nftables."""
        fields = {"ip dscp": self.dscp, "udp dport": self.udp_ports, "udp sport": self.udp_ports}
        fields |= {"tcp dport": self.tcp_ports, "tcp sport": self.tcp_ports}
        return tuple(f"{name} {{ {', '.join(map(str, values))} }}" for name, values in fields.items() if values)


@dataclass(frozen=True)
class Metric(Forecasting):
    category: str = setting("auto", settings.one_of("auto", MIXED, *CATEGORIES))
    leads_above: float = setting(0.6, share(0.5, 1))
    leads_after: float = setting(10.0, seconds())
    busy_above: float = setting(0.8, share(0, 1))
    smallest_change: float = setting(0.25, share(0.01, 10))
    probe_every: float = setting(0.2, seconds(0.02, 10))
    learn: bool = setting(True, flag)
    learn_every: float = setting(30.0, seconds(1))
    learn_within: float = setting(4.0, number(1, 100))
    per_category: bool = setting(False, flag)
    voice: Category = section(Category)
    video: Category = section(Category)
    bulk: Category = section(Category)
    mixed: Category = section(Category)

    @property
    def start(self) -> Mapping[str, Coefficients]:
        parts = {name: getattr(self, name) for name in (*CATEGORIES, MIXED)}
        return {name: (part.k1, part.k2, part.k3) for name, part in parts.items()}
