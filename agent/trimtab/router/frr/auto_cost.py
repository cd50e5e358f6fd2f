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
    """By interface: the reference bandwidth over its own, rounded as ospfd rounds it."""
    costs = {}
    for name, (amount, is_kilobits) in bandwidths.items():
        if not reference_mbit:
            reference = _DEFAULT_REFERENCE
        elif is_kilobits:
            reference = reference_mbit * 1000
        else:
            reference = reference_mbit
        rounded = int(reference / (amount or _DEFAULT_BANDWIDTH) + 0.5)
        costs[name] = min(MAX_COST, max(1, rounded))
    return costs
