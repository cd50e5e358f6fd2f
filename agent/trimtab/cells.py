"""Numbers and times in the cells of a CSV file."""

import math
import re

from trimtab.errors import InputError, printable

HIGHEST_NUMBER = 1e15  # for a rate or a time in a file, in the file's own unit; far above any real one
_YEAR_5000 = 1e11  # in Unix seconds; in milliseconds it is 1973
LATEST_TIMESTAMP = _YEAR_5000 * 1e9
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # such as 1.234, where the mark may part decimals or thousands


def amount(cell: str, title: str, delimiter: str, highest: float = HIGHEST_NUMBER) -> float:
    """A cell's number. A decimal comma is accepted only where semicolons part the columns."""
    digits = cell
    if delimiter == ";":
        # A wrong guess between decimals and thousands would be out by a factor of a thousand.
        if _THOUSANDS.fullmatch(cell):
            raise InputError(
                f"{printable(title, 40)} is '{cell}', which may be thousands; part the columns with commas"
            )
        digits = cell.replace(",", ".")
    try:
        value = float(digits)
    except ValueError:
        value = math.nan
    if not 0 <= value <= highest:
        raise InputError(
            f"{printable(title, 40)} is '{printable(cell, 30)}'; write a plain number, such as 0 or 1234.5"
        )
    return value


def ticks_per_second(timestamp: float) -> float:
    """Unix time is written in seconds, milliseconds, microseconds or nanoseconds, which its size tells apart."""
    return next(ticks for ticks in (1.0, 1e3, 1e6, 1e9) if timestamp <= _YEAR_5000 * ticks)
