"""Headings, sentences and tables that can be printed, or written as one page. Any of their text may be a peer's."""

from collections.abc import Iterable, Sequence
from html import escape

from trimtab.cli.common import print_table
from trimtab.errors import printable

_LONGEST_TEXT = 600  # characters
_STYLE = (
    "body{font:15px/1.45 system-ui,sans-serif;max-width:960px;margin:2em auto;padding:0 1em;color:#222}"
    "table{border-collapse:collapse;display:block;overflow-x:auto}"
    "th,td{text-align:left;padding:.25em .9em .25em 0;border-bottom:1px solid #ddd}"
)


class Document:
    def __init__(self) -> None:
        self._parts: list[tuple[str, list[list[str]]]] = []  # each one's tag, and its rows of cells

    def heading(self, title: str) -> None:
        self._parts.append(("h2", [[title]]))

    def say(self, sentence: str) -> None:
        self._parts.append(("p", [[printable(sentence, _LONGEST_TEXT)]]))

    def table(self, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        cells = (["-" if cell is None else printable(cell, _LONGEST_TEXT) for cell in row] for row in rows)
        self._parts.append(("table", [list(heading), *cells]))

    def print(self) -> None:
        last = ""
        for tag, (first, *rows) in self._parts:
            if tag == "h2" or {last, tag} == {"p", "table"}:
                print()
            if tag == "table":
                print_table(first, rows)
            else:
                print(first[0] + (f"\n{'-' * len(first[0])}" if tag == "h2" else ""))
            last = tag

    def html(self, title: str) -> str:
        lines = [
            '<!doctype html><html lang="en"><meta charset="utf-8"><link rel="icon" href="data:,">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>",
        ]
        for tag, (first, *rows) in self._parts:
            inner = escape(first[0])
            if tag == "table":
                inner = "".join(f"<th>{escape(cell.capitalize())}" for cell in first)
                inner = "<tr>" + "\n<tr>".join(
                    [inner, *("".join(f"<td>{escape(cell)}" for cell in row) for row in rows)]
                )
            lines.append(f"<{tag}>{inner}</{tag}>")
        return "\n".join([*lines, "</html>\n"])
