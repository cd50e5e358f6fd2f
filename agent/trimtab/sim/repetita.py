"""REPETITA's .graph and .demands files. Their rates are kbit/s, and their delays are read as microseconds."""

import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from trimtab.errors import InputError, printable
from trimtab.flow.arcs import Floats
from trimtab.ospf.lsa import MAX_COST
from trimtab.sim.topology import MOST_ROUTERS, Port, Topology, numbered_ids
from trimtab.textfile import MIB, read_text

SIZE_LIMIT = 64 * MIB
_TITLES = ("NODES", "EDGES", "DEMANDS")


class _Row:
    def __init__(self, path: Path, line: int, words: list[str]) -> None:
        self.where, self.words = f"{path}: line {line}", words

    def fail(self, problem: str) -> InputError:
        return InputError(f"{self.where}: {problem}")

    def number(self, place: int, name: str, low: float, high: float, whole: bool = True) -> float:
        if place >= len(self.words):
            raise self.fail(f"the {name} is missing")
        try:
            value = float(self.words[place])
        except ValueError:
            value = math.nan
        if not low <= value <= high or (whole and value != int(value)):
            kind = "a whole number" if whole else "a number"
            raise self.fail(f"the {name} is '{printable(self.words[place], 30)}', not {kind} from {low:g} to {high:g}")
        return value

    def ends(self, routers: int) -> tuple[int, int]:
        return int(self.number(1, "source", 0, routers - 1)), int(self.number(2, "destination", 0, routers - 1))


def _rows(path: Path, text: str, title: str, most: int) -> Iterator[_Row]:
    """The rows under `TITLE count`, which must be as many as it says."""
    promised, found, inside = None, 0, False
    for line, raw in enumerate(text.split("\n"), 1):
        row = _Row(path, line, raw.split())
        if not row.words or row.words[0].startswith("#"):
            continue
        if len(row.words) <= 2 and row.words[0].upper() in _TITLES:
            if inside := row.words[0].upper() == title:
                promised = int(row.number(1, "count", 0, most))
        elif inside and (found or row.words[0].lower() != "label"):
            found += 1
            if found > most:
                raise row.fail(f"more than {most} rows under {title}")
            yield row
    if promised is None:
        raise InputError(f"{path}: has no line '{title} <count>'")
    if found != promised:
        raise InputError(f"{path}: {title} promises {promised} rows, but there are {found}")


def read_graph(path: Path) -> Topology:
    text = read_text(path, SIZE_LIMIT, lenient=True)
    routers = [printable(" ".join(row.words[:-2] or row.words[:1])) for row in _rows(path, text, "NODES", MOST_ROUTERS)]
    ports: list[Port] = []
    labels = set()
    unpaired: dict[tuple[int, int], list[tuple[int, _Row]]] = defaultdict(list)
    for row in _rows(path, text, "EDGES", 50 * MOST_ROUTERS):
        source, target = row.ends(len(routers))
        cost, rate = int(row.number(3, "weight", 1, MAX_COST)), row.number(4, "bandwidth", 0.001, 1e15, whole=False)
        if (label := printable(row.words[0])) in labels:
            raise row.fail(f"a second edge is labelled '{label}'")
        labels.add(label)
        if source == target:
            continue
        if unpaired[target, source]:
            segment = unpaired[target, source].pop(0)[0]
        else:
            segment = len(ports)
            unpaired[source, target].append((segment, row))
        delay = row.number(5, "delay", 0, 1e9, whole=False) / 1e6 if len(row.words) > 5 else 0.0
        ports.append(Port(label, source, segment, cost, rate * 1000, delay=delay))
    for (source, target), waiting in unpaired.items():
        if waiting:
            raise waiting[0][1].fail(f"no edge leads back from {target} to {source}; OSPF needs both directions")
    if not ports:
        raise InputError(f"{path}: has no edges")
    return Topology(routers, ports, numbered_ids(len(routers)))


def read_demands(path: Path, routers: int) -> Floats:
    """Bit/s, source by destination."""
    matrix = np.zeros((routers, routers))
    for row in _rows(path, read_text(path, SIZE_LIMIT, lenient=True), "DEMANDS", 2 * MOST_ROUTERS**2):
        matrix[row.ends(routers)] += row.number(3, "bandwidth", 0, 1e15, whole=False) * 1000
    return matrix
