"""REPETITA's .graph and .demands files. Their rates are kbit/s, and their delays are read as microseconds."""

import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from trimtab.cells import HIGHEST_NUMBER
from trimtab.errors import InputError, printable
from trimtab.flow.arcs import Floats
from trimtab.ospf.lsa import MAX_COST
from trimtab.sim.topology import MOST_LINKS, MOST_ROUTERS, Port, Topology, numbered_ids
from trimtab.textfile import MIB, read_text

SIZE_LIMIT = 64 * MIB
_TITLES = ("NODES", "EDGES", "DEMANDS")
_MOST_EDGES = 2 * MOST_LINKS  # an edge is one direction of a link


class _Row:
    """The words of one line, and its place in the file for error messages."""

    def __init__(self, path: Path, line: int, words: list[str]) -> None:
        self.where = f"{path}: line {line}"
        self.words = words

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.where}: {problem}")

    def number(self, place: int, name: str, low: float, high: float, whole: bool = True) -> float:
        """The word at `place`, which must be a number from `low` to `high`. Errors call it `name`."""
        if place >= len(self.words):
            raise self.error(f"the {name} is missing")
        try:
            value = float(self.words[place])
        except ValueError:
            value = math.nan
        if not low <= value <= high or (whole and value != int(value)):
            kind = "a whole number" if whole else "a number"
            raise self.error(f"the {name} is '{printable(self.words[place], 30)}', not {kind} from {low:g} to {high:g}")
        return value

    def ends(self, routers: int) -> tuple[int, int]:
        """The numbers of the source and the destination, in a network of so many routers."""
        return int(self.number(1, "source", 0, routers - 1)), int(self.number(2, "destination", 0, routers - 1))


def _rows(path: Path, text: str, title: str, most: int) -> Iterator[_Row]:
    """The rows under the line `TITLE count`, which must be as many as it says."""
    promised = None
    found = 0
    is_in_section = False
    for line, raw in enumerate(text.split("\n"), 1):
        row = _Row(path, line, raw.split())
        if not row.words or row.words[0].startswith("#"):
            continue
        if len(row.words) <= 2 and row.words[0].upper() in _TITLES:
            is_in_section = row.words[0].upper() == title
            if is_in_section:
                promised = int(row.number(1, "count", 0, most))
            continue
        is_column_heading = not found and row.words[0].lower() == "label"
        if is_in_section and not is_column_heading:
            found += 1
            if found > most:
                raise row.error(f"more than {most} rows under {title}")
            yield row
    if promised is None:
        raise InputError(f"{path}: has no line '{title} <count>'")
    if found != promised:
        raise InputError(f"{path}: {title} promises {promised} rows, but there are {found}")


def _node_label(row: _Row) -> str:
    """A node's row is `label x y`, and the label may have spaces."""
    return printable(" ".join(row.words[:-2] or row.words[:1]))


def _delay(row: _Row) -> float:
    """An edge's delay in seconds; 0 if its row has none."""
    if len(row.words) <= 5:
        return 0.0
    return row.number(5, "delay", 0, 1e9, whole=False) / 1e6


def read_graph(path: Path) -> Topology:
    """Reads a .graph file, whose edges are `label source destination weight bandwidth delay`, in both directions."""
    text = read_text(path, SIZE_LIMIT)
    routers = [_node_label(row) for row in _rows(path, text, "NODES", MOST_ROUTERS)]
    ports: list[Port] = []
    labels = set()
    # By source and target: the segment and row of each edge for which none back has been read yet.
    unpaired: dict[tuple[int, int], list[tuple[int, _Row]]] = defaultdict(list)
    for row in _rows(path, text, "EDGES", _MOST_EDGES):
        source, target = row.ends(len(routers))
        cost = int(row.number(3, "weight", 1, MAX_COST))
        kilobits = row.number(4, "bandwidth", 0.001, HIGHEST_NUMBER, whole=False)
        label = printable(row.words[0])
        if label in labels:
            raise row.error(f"a second edge is labelled '{label}'")
        labels.add(label)
        if source == target:
            continue
        if unpaired[target, source]:
            segment, _ = unpaired[target, source].pop(0)
        else:
            segment = len(ports)
            unpaired[source, target].append((segment, row))
        ports.append(Port(label, source, segment, cost, kilobits * 1000, delay=_delay(row)))
    for (source, target), waiting in unpaired.items():
        if waiting:
            _, row = waiting[0]
            raise row.error(f"no edge leads back from {target} to {source}; OSPF needs both directions")
    if not ports:
        raise InputError(f"{path}: has no edges")
    return Topology(routers, ports, numbered_ids(len(routers)))


def read_demands(path: Path, routers: int) -> Floats:
    """Reads a .demands file as bit/s by source and destination. Rows for the same pair add up."""
    matrix = np.zeros((routers, routers))
    for row in _rows(path, read_text(path, SIZE_LIMIT), "DEMANDS", 2 * MOST_ROUTERS**2):
        matrix[row.ends(routers)] += row.number(3, "bandwidth", 0, HIGHEST_NUMBER, whole=False) * 1000
    return matrix
