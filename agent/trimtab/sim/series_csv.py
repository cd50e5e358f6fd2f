"""Demands over time: a column `seconds`, then one of kbit/s for each SOURCE>DESTINATION."""

import csv
import io
import math
import re
from pathlib import Path

import numpy as np

from trimtab.errors import InputError, printable
from trimtab.sim.demands import Series
from trimtab.sim.repetita import SIZE_LIMIT
from trimtab.sim.topology import Topology
from trimtab.textfile import read_text

_HEADER = re.compile(r"^(?=[^\n]*>)(?=[^\n]*\bseconds\b)", re.IGNORECASE | re.MULTILINE)
_DELIMITER = re.compile(r'(?i)seconds"? *([,;\t|])|([,;\t|]) *"?seconds')
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def read_series(path: Path, topology: Topology) -> Series:
    text = read_text(path, SIZE_LIMIT, lenient=True)
    header = _HEADER.search(text)
    parting = _DELIMITER.search(text, header.start()) if header else None
    if not header or not parting:
        raise InputError(f"{path}: has no header line such as 'seconds,A>B,B>A'")
    skipped = text.count("\n", 0, header.start())
    reader = csv.reader(io.StringIO(text[header.start() :]), delimiter=parting[1] or parting[2], skipinitialspace=True)
    rows: list[list[float]] = []
    try:
        titles = [title.strip() for title in next(reader)]
        places = [place for place, title in enumerate(titles) if title.lower() == "seconds"][:1]
        if not places:
            raise InputError("no column is headed 'seconds'")
        places += [place for place, title in enumerate(titles) if ">" in title]
        pairs = [_pair(titles[place], topology) for place in places[1:]]
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if not any(cells) or cells == titles:
                continue
            if len(cells) <= max(places) or any(cells[len(titles) :]):
                raise InputError(f"has {len(cells)} values under {len(titles)} columns")
            # A column of remarks is passed over, but one of numbers may be a demand with a mistyped title.
            for place in set(range(min(len(cells), len(titles)))).difference(places):
                if re.fullmatch(r"[\d.,]+", cells[place]):
                    raise InputError(f"the column '{printable(titles[place], 40)}' is not headed SOURCE>DESTINATION")
            rows.append([_amount(cells[place], titles[place], reader.dialect.delimiter) for place in places])
            if len(rows) > 1 and rows[-1][0] <= rows[-2][0]:
                raise InputError("the seconds must rise from row to row")
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: line {skipped + reader.line_num}: {error}") from None
    if not rows or not pairs:
        raise InputError(f"{path}: has no demands under its header")
    table = np.array(rows)
    # Timestamps serve as well as offsets: the run starts at the first row.
    return Series(len(topology.routers), np.array(pairs), table[:, 0] - table[0, 0], table[:, 1:] * 1000)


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
