"""Rates, times and shares as people write them. Parsers raise ValueError with the fix."""

import re

_QUANTITY = re.compile(r"\s*(\d{1,15}(?:\.\d{1,15})?|\.\d{1,15})\s*([A-Za-z/%]*)\s*")
_RATE_UNIT = re.compile(r"([kmgt]?)(?:bits?(?:/s)?|bps|b/s)?")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_SECONDS = {"ms": 0.001, "s": 1.0, "sec": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


def _split(value: object) -> tuple[float, str]:
    """The number and the unit of text such as "10 Mbit". Anything else gives 0 and no unit."""
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    return (float(match[1]), match[2]) if match else (0.0, "")


def parse_rate(value: object) -> float:
    """Bits per second, from text such as "100Mbit"."""
    number, unit = _split(value)
    if re.fullmatch(r"[kKmMgGtT]?B(ps|/s)?", unit):
        raise ValueError('reads as bytes; give bits, such as "100Mbit"')
    match = _RATE_UNIT.fullmatch(unit.lower())
    if not unit or not match or number <= 0:
        raise ValueError('must be a rate above zero with a unit, such as "100Mbit" or "1.5Gbit/s"')
    return number * _PREFIXES[match[1]]


def parse_bytes(value: object) -> float:
    number, unit = _split(value)
    size = number * {"B": 1, "kB": 1e3, "KB": 1e3, "MB": 1e6, "KiB": 2**10, "MiB": 2**20}.get(unit, 0)
    if size < 1000:
        raise ValueError('must be a size of at least "1kB", such as "70kB" or "1MB"')
    return size


def parse_seconds(value: object) -> float:
    number, unit = _split(value)
    if unit.lower() not in _SECONDS:
        raise ValueError('must be a time with a unit, such as "500ms", "5s", "10min" or "1h"')
    return number * _SECONDS[unit.lower()]


def parse_share(value: object) -> float:
    """A fraction, from 0.9 or "90%"."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    number, unit = _split(value)
    if unit != "%":
        raise ValueError('must be a share, such as "90%" or 0.9')
    return number / 100


def format_rate(bits: float) -> str:
    """Bits per second to three figures, as in "1.5 Mbit/s"."""
    for prefix, size in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if bits >= size * 0.9995:  # anything higher would round to 1000 of the smaller unit
            return f"{bits / size:.3g} {prefix}bit/s"
    return f"{bits:.0f} bit/s"


def format_seconds(seconds: float) -> str:
    """A duration in seconds, minutes or hours, whichever suits its size."""
    if seconds >= 7200:
        return f"{seconds / 3600:.3g} h"
    if seconds >= 120:
        return f"{seconds / 60:.0f} min"
    if seconds >= 10:
        return f"{seconds:.0f} s"
    return f"{seconds:.2g} s"


def format_clock(seconds: float) -> str:
    """Time since a start, as 0:12, 3:05:00 or 2d 3:05:00."""
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    days, hour = divmod(hours, 24)
    if days:
        return f"{days}d {hour}:{minute:02}:{second:02}"
    if hours:
        return f"{hour}:{minute:02}:{second:02}"
    return f"{minute}:{second:02}"


def percent(share: float) -> str:
    return f"{share * 100:.0f}%"
