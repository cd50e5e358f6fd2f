"""The cost that ospfd gives an interface with no cost line. It shows that cost only while it is in force."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from trimtab.ospf.lsa import MAX_COST

# FRR counts in Mbit/s and Quagga in kbit/s, and each has these same numbers as its defaults.
_DEFAULT_REFERENCE, _DEFAULT_BANDWIDTH = 100_000, 10_000
_TEXT = re.compile(r"^(\S+) is up\s{1,40}ifindex \d{1,10}, MTU \d{1,10} bytes, BW (\d{1,10}) ([KM])bit", re.MULTILINE)
_JSON = re.compile(r'"([^"\s]{1,64})": ?\{[^{}]{0,400}"bandwidthMbit": ?(\d{1,10})')


class Bandwidth(NamedTuple):
    """An interface's speed as ospfd knows it; `amount` is 0 if it does not."""

    amount: int
    is_kilobits: bool  # else it is in Mbit/s


def parse_bandwidths(text: str) -> dict[str, Bandwidth]:
    """By interface, from `show ip ospf interface` as text or JSON."""
    found = {name: Bandwidth(int(amount), unit == "K") for name, amount, unit in _TEXT.findall(text)}
    return found or {name: Bandwidth(int(amount), False) for name, amount in _JSON.findall(text)}


def automatic_costs(bandwidths: Mapping[str, Bandwidth], reference_mbit: int | None) -> dict[str, int]:
    costs = {}
    for name, (amount, is_kilobits) in bandwidths.items():
        reference = reference_mbit * (1000 if is_kilobits else 1) if reference_mbit else _DEFAULT_REFERENCE
        costs[name] = min(MAX_COST, max(1, int(reference / (amount or _DEFAULT_BANDWIDTH) + 0.5)))
    return costs
