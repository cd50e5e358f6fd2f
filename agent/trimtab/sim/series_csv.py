"""Rates over time: a column `seconds`, then one of kbit/s for each demand, or for each link's capacity."""

import csv
import io
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trimtab.errors import InputError, printable
from trimtab.flow.arcs import Floats, Ints
from trimtab.sim.demands import Series
from trimtab.sim.radios import TrueRates
from trimtab.sim.repetita import SIZE_LIMIT
from trimtab.sim.topology import Topology
from trimtab.textfile import read_text

_HEADER = re.compile(r"^(?=[^\n]*>)(?=[^\n]*\bseconds\b)", re.IGNORECASE | re.MULTILINE)
_PLAIN_HEADER = re.compile(r'^(?=(?:[^\n]*[,;\t|])? *"?seconds"? *(?:[,;\t|]|$))', re.IGNORECASE | re.MULTILINE)
_DELIMITER = re.compile(r'(?i)seconds"? *([,;\t|])|([,;\t|]) *"?seconds')
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class _Columns(NamedTuple):
    """What a file's columns after `seconds` are."""

    header: re.Pattern[str]
    example: str
    is_data: Callable[[str], bool]
    number: Callable[[str], Any]  # what a title names; raises InputError
    misheaded: str
    what: str


def read_series(path: Path, topology: Topology) -> Series:
    columns = _Columns(
        _HEADER,
        "seconds,A>B,B>A",
        lambda title: ">" in title,
        lambda title: _pair(title, topology),
        "is not headed SOURCE>DESTINATION",
        "demands",
    )
    return Series(len(topology.routers), *_read(path, columns))


def read_capacities(path: Path, topology: Topology) -> TrueRates:
    labels = {port.label.lower(): number for number, port in enumerate(topology.ports)}
    exact = {port.label: number for number, port in enumerate(topology.ports)}
    columns = _Columns(
        _PLAIN_HEADER,
        f"seconds,{topology.ports[0].label}",
        lambda title: title.lower() in labels,
        lambda title: exact.get(title, labels[title.lower()]),
        f"is not a link's label, such as '{topology.ports[0].label}'",
        "capacities",
    )
    ports, times, rates = _read(path, columns)
    if len(set(ports.tolist())) < len(ports):
        raise InputError(f"{path}: two columns are for the same link")
    return TrueRates(ports, times, rates)


def _read(path: Path, columns: _Columns) -> tuple[Ints, Floats, Floats]:
    """What the columns name, the rows' times, and their bit/s."""
    text = read_text(path, SIZE_LIMIT, lenient=True)
    header = columns.header.search(text)
    parting = _DELIMITER.search(text, header.start()) if header else None
    if not header or not parting:
        raise InputError(f"{path}: has no header line such as '{columns.example}'")
    skipped = text.count("\n", 0, header.start())
    reader = csv.reader(io.StringIO(text[header.start() :]), delimiter=parting[1] or parting[2], skipinitialspace=True)
    rows: list[list[float]] = []
    try:
        titles = [title.strip() for title in next(reader)]
        places = [place for place, title in enumerate(titles) if title.lower() == "seconds"][:1]
        if not places:
            raise InputError("no column is headed 'seconds'")
        places += [place for place, title in enumerate(titles) if columns.is_data(title)]
        named = [columns.number(titles[place]) for place in places[1:]]
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if not any(cells) or cells == titles:
                continue
            if len(cells) <= max(places) or any(cells[len(titles) :]):
                raise InputError(f"has {len(cells)} values under {len(titles)} columns")
            # A column of remarks is passed over, but one of numbers may have a mistyped title.
            for place in set(range(min(len(cells), len(titles)))).difference(places):
                if re.fullmatch(r"[\d.,]+", cells[place]):
                    raise InputError(f"the column '{printable(titles[place], 40)}' {columns.misheaded}")
            rows.append([_amount(cells[place], titles[place], reader.dialect.delimiter) for place in places])
            if len(rows) > 1 and rows[-1][0] <= rows[-2][0]:
                raise InputError("the seconds must rise from row to row")
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: line {skipped + reader.line_num}: {error}") from None
    if not rows or not named:
        raise InputError(f"{path}: has no {columns.what} under its header")
    table = np.array(rows)
    # Timestamps serve as well as offsets: the run starts at the first row.
    return np.array(named), table[:, 0] - table[0, 0], table[:, 1:] * 1000


def _pair(title: str, topology: Topology) -> tuple[int, int]:
    source, _, target = title.partition(">")
    return topology.router(source.strip()), topology.router(target.strip())


def _amount(cell: str, title: str, delimiter: str) -> float:
    if delimiter == ";" and _THOUSANDS.fullmatch(cell):
        raise InputError(f"{printable(title, 40)} is '{cell}', which may be thousands; part the columns with commas")
    try:
        value = float(cell.replace(",", ".") if delimiter == ";" else cell)
    except ValueError:
        value = math.nan
    if not 0 <= value <= 1e15:
        # A comma may part decimals or thousands, and a guess would be out by a factor of a thousand.
        raise InputError(
            f"{printable(title, 40)} is '{printable(cell, 30)}'; write a plain number, such as 0 or 1234.5"
        )
    return value
