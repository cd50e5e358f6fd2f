"""Interfaces' counters as CSV: trimtab's own form, with `seconds` and kbit/s, or as Grafana exports a panel."""

import csv
import io
import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from trimtab.cells import LATEST_TIMESTAMP, amount, ticks_per_second
from trimtab.errors import InputError, printable
from trimtab.flow.arcs import Floats
from trimtab.planning.counters import Series
from trimtab.planning.prometheus import HOST_LABELS, INTERFACE_LABELS
from trimtab.textfile import MIB, read_text

SIZE_LIMIT = 64 * MIB
UNITS = {"bit/s": 1.0, "kbit/s": 1e3, "Mbit/s": 1e6, "Gbit/s": 1e9, "B/s": 8.0}

_TIMES = ("seconds", "time", "timestamp", "date")
_HEADER = re.compile(rf'(?im)^(?:[^\n]*?([,;\t|]))?? *"?({"|".join(_TIMES)})"? *(?:([,;\t|])|(?(1)$|(?!)))')
_FIRST_DATE = 1e8  # in Unix seconds; a spreadsheet's own numbers for dates are far smaller
_WITH_UNIT = re.compile(r"-?([\d.,]{1,20}) ?([kKMGT]?)(i?)(b|B|bit|bits)(?:/s|ps)?")
_NO_VALUE = ("", "-", "null", "nan", "undefined", "n/a")
_REMARKS = ("remark", "remarks", "comment", "comments", "note", "notes")
_LABEL = re.compile(r'(\w{1,40}) ?[=:] ?"([^"]{0,200})"')
_RECEIVED = r"in|inbound|incoming|ingress|rx|recv|receive|received|\w*(?:_receive_\w+|InOctets)"
_SENT = r"out|outbound|outgoing|egress|tx|trans|transmit|transmitted|sent|\w*(?:_transmit_\w+|OutOctets)"
_DIRECTION = re.compile(rf"(?<![^\s(\[:-])(?:(?P<received>{_RECEIVED})|{_SENT})(?![^\s)\]:{{-])", re.IGNORECASE)
_SEPARATOR = re.compile(r"\s+[-|/]\s+|[,:]?\s+|:")
_LONGEST_TITLE = 1000


def read_counters(path: Path, unit: str | None, warnings: list[str]) -> list[Series]:
    """`unit`, one of UNITS, is that of numbers which have none."""
    text = read_text(path, SIZE_LIMIT)
    header = _HEADER.search(text)
    if not header:
        raise InputError(f"{path}: has no header line such as 'seconds,A:to-B,B:to-A', or Grafana's 'Time,...'")
    delimiter = header[3] or header[1]
    reader = csv.reader(io.StringIO(text[header.start() :]), delimiter=delimiter, skipinitialspace=True)
    try:
        titles = [title.strip()[:_LONGEST_TITLE] for title in next(reader)]
        rows = list(_rows(reader, titles, delimiter))
        titles.insert(0, titles.pop(_time_column(titles)))
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: line {text.count(chr(10), 0, header.start()) + reader.line_num}: {error}") from None
    if not rows:
        raise InputError(f"{path}: has no counters under its header")
    times, first = np.unique([time for time, _ in rows], return_index=True)
    if len(times) < len(rows) / 2:
        raise InputError(f"{path}: its times repeat; export a column for each series, joined by time")
    table = np.array([cells for _, cells in rows])[first]
    unit = unit or ("kbit/s" if titles[0].lower() == "seconds" else None)
    found, is_assumed = [], False
    for title, (numbers, factors) in zip(titles[1:], table.transpose(1, 2, 0), strict=True):
        if title and not np.isnan(numbers).all():
            stated = UNITS[unit] if unit else _unit_in(title)
            is_assumed |= not stated and bool((np.isnan(factors) & (numbers > 0)).any())
            found.append(_series(title, times, numbers * np.where(np.isnan(factors), stated or 1.0, factors)))
    if not found:
        raise InputError(f"{path}: has no counters under its header")
    if is_assumed:
        warnings.append(f"{path}: numbers with no unit are taken for bit/s; --loads-unit says otherwise")
    return found


def _time_column(titles: list[str]) -> int:
    for name in _TIMES:
        if name in (lower := [title.lower() for title in titles]):
            return lower.index(name)
    raise InputError("no column is headed 'seconds' or 'Time'")


def _rows(
    lines: Iterator[list[str]], titles: list[str], delimiter: str
) -> Iterator[tuple[float, list[tuple[float, float]]]]:
    place = _time_column(titles)
    for line in lines:
        cells = [cell.strip() for cell in line]
        if not any(cells) or cells == titles:
            continue
        if any(cells[len(titles) :]) or any(titles[len(cells) :]):
            raise InputError(f"has {len(cells)} values under {len(titles)} columns")
        named = list(zip([*cells, *[""] * len(titles)], titles, strict=False))
        yield _time(*named.pop(place), delimiter), [_value(cell, title, delimiter) for cell, title in named]


def _time(cell: str, title: str, delimiter: str) -> float:
    """A date with no zone is kept as it is written."""
    if title.lower() == "seconds" or (cell.replace(".", "", 1).isdecimal() and float(cell) > _FIRST_DATE):
        ticks = amount(cell, title, delimiter, LATEST_TIMESTAMP)
        return ticks / ticks_per_second(ticks)
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise InputError(
            f"the time '{printable(cell, 40)}' is neither Unix time nor a date such as 2030-01-31 20:00:00"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _value(cell: str, title: str, delimiter: str) -> tuple[float, float]:
    """The number, and the bits in its unit. Each is NaN if it is missing. Grafana draws one direction below zero."""
    if cell.lower() in _NO_VALUE or title.lower() in _REMARKS:
        return math.nan, math.nan
    if found := _WITH_UNIT.fullmatch(cell):
        number, prefix, binary, kind = found.groups()
        size = (1024 if binary else 1000) ** " KMGT".index(prefix.upper() or " ")
        return amount(number, title, delimiter), size * (8 if kind == "B" else 1)
    digits = cell.removeprefix("-") if _DIRECTION.search(title) else cell
    return amount(digits, title, delimiter, highest=2.0**64), math.nan


def _unit_in(title: str) -> float | None:
    if re.search(r"(?i)\* ?8\b|\b8 ?\*|\bbits?\b|\bbps\b", title):
        return 1.0
    return 8.0 if re.search(r"(?i)bytes|octets", title) else None


def _series(title: str, times: Floats, rates: Floats) -> Series:
    """A column that is headed with a counter's bare name holds its running total."""
    if re.match(r"\w*(_bytes_total|Octets)\b", title):
        rates = np.diff(rates, prepend=np.nan) / np.diff(times, prepend=np.nan)
        rates[rates < 0] = np.nan  # it was reset
    direction = _DIRECTION.search(title)
    is_sent = not (direction and direction["received"])
    if labels := dict(_LABEL.findall(title)):
        names = [(labels[h], labels[i]) for h in HOST_LABELS if h in labels for i in INTERFACE_LABELS if i in labels]
        return Series(title, names, is_sent, times, rates)
    rest = _DIRECTION.sub("", title, count=1).strip(" -:()[]")
    parts = [(rest[: gap.start()], rest[gap.end() :]) for gap in _SEPARATOR.finditer(rest)][::-1]
    return Series(title, [("", rest), *parts, *(pair[::-1] for pair in parts)], is_sent, times, rates)
