"""Rates over time: a column `seconds`, then one of kbit/s for each demand, or for each link's capacity."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trimtab.cells import LATEST_TIMESTAMP, amount, ticks_per_second
from trimtab.errors import InputError, printable
from trimtab.flow.arcs import Floats, Ints
from trimtab.sim.demands import Series
from trimtab.sim.radios import TrueRates
from trimtab.sim.repetita import SIZE_LIMIT
from trimtab.sim.topology import Topology
from trimtab.textfile import read_text

# These two find the start of the header line, since other text may stand above it. For demands it has `seconds` and
# a `>`; for capacities it has `seconds` as a whole cell.
_HEADER = re.compile(r"^(?=[^\n]*>)(?=[^\n]*\bseconds\b)", re.IGNORECASE | re.MULTILINE)
_PLAIN_HEADER = re.compile(r'^(?=(?:[^\n]*[,;\t|])? *"?seconds"? *(?:[,;\t|]|$))', re.IGNORECASE | re.MULTILINE)
_DELIMITER = re.compile(r'(?i)seconds"? *([,;\t|])|([,;\t|]) *"?seconds')  # the character beside `seconds`


class _Columns(NamedTuple):
    """How to read one kind of file's columns, and the words for its errors."""

    header: re.Pattern[str]
    example: str  # of a header line
    is_data: Callable[[str], bool]  # whether a title is that of a column of rates
    subject_of: Callable[[str], Any]  # the port or pair of routers that a title names; may raise InputError
    bad_title: str  # what is wrong with a column of numbers that `is_data` refuses
    contents: str  # what the rates are, as a plural noun


def read_series(path: Path, topology: Topology) -> Series:
    """Demands over time, from columns that are headed SOURCE>DESTINATION."""
    columns = _Columns(
        header=_HEADER,
        example="seconds,A>B,B>A",
        is_data=lambda title: ">" in title,
        subject_of=lambda title: _pair(title, topology),
        bad_title="is not headed SOURCE>DESTINATION",
        contents="demands",
    )
    return Series(len(topology.routers), *_read(path, columns))


def read_capacities(path: Path, topology: Topology) -> TrueRates:
    """Links' true rates over time, from columns that are headed with their labels, in any case."""
    in_lower_case = {port.label.lower(): number for number, port in enumerate(topology.ports)}
    exact = {port.label: number for number, port in enumerate(topology.ports)}
    columns = _Columns(
        header=_PLAIN_HEADER,
        example=f"seconds,{topology.ports[0].label}",
        is_data=lambda title: title.lower() in in_lower_case,
        subject_of=lambda title: exact.get(title, in_lower_case[title.lower()]),
        bad_title=f"is not a link's label, such as '{topology.ports[0].label}'",
        contents="capacities",
    )
    ports, times, rates = _read(path, columns)
    if len(set(ports.tolist())) < len(ports):
        raise InputError(f"{path}: two columns are for the same link")
    return TrueRates(ports, times, rates)


def _read(path: Path, columns: _Columns) -> tuple[Ints, Floats, Floats]:
    """What the columns name, the rows' seconds, and their bit/s."""
    text = read_text(path, SIZE_LIMIT)
    header = columns.header.search(text)
    beside_seconds = _DELIMITER.search(text, header.start()) if header else None
    if not header or not beside_seconds:
        raise InputError(f"{path}: has no header line such as '{columns.example}'")
    delimiter = beside_seconds[1] or beside_seconds[2]
    reader = csv.reader(io.StringIO(text[header.start() :]), delimiter=delimiter, skipinitialspace=True)
    try:
        subjects, rows = _parse(reader, columns, delimiter)
    except (InputError, csv.Error) as error:
        lines_above_header = text.count("\n", 0, header.start())
        raise InputError(f"{path}: line {lines_above_header + reader.line_num}: {error}") from None
    if not rows or not subjects:
        raise InputError(f"{path}: has no {columns.contents} under its header")
    table = np.array(rows)
    # The run starts at the first row, so the seconds may as well be timestamps.
    return np.array(subjects), (table[:, 0] - table[0, 0]) / ticks_per_second(table[0, 0]), table[:, 1:] * 1000


def _parse(lines: Iterator[list[str]], columns: _Columns, delimiter: str) -> tuple[list[Any], list[list[float]]]:
    """What each column of rates names, and each row as its seconds followed by its rates in kbit/s."""
    titles = [title.strip() for title in next(lines)]
    lower_titles = [title.lower() for title in titles]
    if "seconds" not in lower_titles:
        raise InputError("no column is headed 'seconds'")
    rate_places = [place for place, title in enumerate(titles) if columns.is_data(title)]
    subjects = [columns.subject_of(titles[place]) for place in rate_places]
    places = [lower_titles.index("seconds"), *rate_places]
    rows: list[list[float]] = []
    for line in lines:
        cells = [cell.strip() for cell in line]
        if not any(cells) or cells == titles:
            continue
        _check_row(cells, titles, places, columns)
        row = [amount(cells[places[0]], "seconds", delimiter, LATEST_TIMESTAMP)]
        row += (amount(cells[place], titles[place], delimiter) for place in rate_places)
        if rows and row[0] <= rows[-1][0]:
            raise InputError("the seconds must rise from row to row")
        rows.append(row)
    return subjects, rows


def _check_row(cells: list[str], titles: list[str], places: list[int], columns: _Columns) -> None:
    """Refuses a row that is too short or too long, or has a number outside the columns at `places`."""
    if len(cells) <= max(places) or any(cells[len(titles) :]):
        raise InputError(f"has {len(cells)} values under {len(titles)} columns")
    # A column of remarks is passed over, but one of numbers may have a mistyped title.
    for place in set(range(min(len(cells), len(titles)))).difference(places):
        if re.fullmatch(r"[\d.,]+", cells[place]):
            raise InputError(f"the column '{printable(titles[place], 40)}' {columns.bad_title}")


def _pair(title: str, topology: Topology) -> tuple[int, int]:
    source, _, target = title.partition(">")
    return topology.router(source.strip()), topology.router(target.strip())
