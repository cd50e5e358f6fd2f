"""Means, medians and slopes. `statistics` needs `decimal`, which OpenWrt's Python leaves out."""

import math
from collections.abc import Iterable, Sequence
from typing import TypeVar

Number = TypeVar("Number", int, float)


def fmean(values: Iterable[float]) -> float:
    items = list(values)
    return math.fsum(items) / len(items)


def median(values: Iterable[float]) -> float:
    items = sorted(values)
    return (items[(len(items) - 1) // 2] + items[len(items) // 2]) / 2


def median_low(values: Sequence[Number]) -> Number:
    return sorted(values)[(len(values) - 1) // 2]


def median_high(values: Sequence[Number]) -> Number:
    return sorted(values)[len(values) // 2]


def slope(xs: Sequence[float], ys: Sequence[float]) -> float:
    """The slope of the least-squares line through the points."""
    mean_x, mean_y = fmean(xs), fmean(ys)
    covariance = math.fsum((x - mean_x) * (y - mean_y) for x, y in zip(xs, ys, strict=True))
    return covariance / math.fsum((x - mean_x) ** 2 for x in xs)
