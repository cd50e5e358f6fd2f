"""GML and GraphML files as networkx graphs. Sizes and nesting are checked first, since its readers take anything."""

import io
import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any, NoReturn
from xml.parsers import expat

import networkx as nx

from trimtab.errors import InputError, printable
from trimtab.ospf.other_formats import GML
from trimtab.sim.topology import MOST_LINKS, MOST_ROUTERS
from trimtab.textfile import MIB, read_text

SIZE_LIMIT = 4 * MIB
DEEPEST = 32  # levels of lists or elements

_GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|\b(graph|node|edge)\s{0,99}\[|[\[\]]')
_DECLARATION = re.compile(r"<\?xml[^>]{0,200}\?>")
_GML_ENCODING = "iso-8859-1"  # as its specification says
_CODE_PAGE = re.compile(r"encoding=[\"'](iso-8859-(?:[1-9]|15)|windows-125[0-8])[\"']", re.IGNORECASE)
_GRAPHML_NAMESPACE = "http://graphml.graphdrawing.org/xmlns"
# networkx lets any of these through on a file that is well formed but makes no sense.
_FAILURES = (nx.NetworkXError, ValueError, LookupError, TypeError, AttributeError, SyntaxError)


def read_graph_file(path: Path, kind: str) -> "nx.MultiGraph[Any]":
    """`kind` is GML or GRAPHML. The graph is a MultiDiGraph if the file says that it is directed."""
    text = read_text(path, SIZE_LIMIT, fallback=_GML_ENCODING if kind == GML else _declared_encoding(path))
    census = _Census()
    try:
        graph: nx.MultiGraph[Any] = _gml(text, census) if kind == GML else _graphml(text, census)
        census.check(graph)
    except _Refusal as error:
        raise InputError(f"{path}: {error}") from None
    except (*_FAILURES, expat.ExpatError) as error:
        raise InputError(f"{path}: the {kind} is damaged or cut off: {printable(error, 120)}") from None
    return graph


def _declared_encoding(path: Path) -> str | None:
    declared = _CODE_PAGE.search(read_text(path, SIZE_LIMIT, lenient=True), 0, 200)
    return declared[1] if declared else None


class _Refusal(Exception):
    pass


class _Census:
    """Counts lists or elements as they open and close, and refuses as soon as a limit is passed."""

    def __init__(self) -> None:
        self._depth = 0
        self._opened: Counter[str] = Counter()

    def open(self, name: str) -> None:
        self._depth += 1
        if self._depth > DEEPEST:
            raise _Refusal(f"it is nested more than {DEEPEST} deep")
        self._opened[name] += 1
        if self._opened["node"] > MOST_ROUTERS or self._opened["edge"] > MOST_LINKS:
            raise _Refusal(f"it has more than the limit of {MOST_ROUTERS} nodes or {MOST_LINKS} edges")

    def check(self, graph: "nx.MultiGraph[Any]") -> None:
        """Without a word, networkx adds a node that an edge names, merges what shares an id, and reads one graph."""
        listed, read = (self._opened["node"], self._opened["edge"]), (len(graph), graph.number_of_edges())
        if listed != read:
            raise _Refusal(
                f"it lists {listed[0]} nodes and {listed[1]} edges, but they make {read[0]} and {read[1]}: "
                "an id is used twice, an edge names no node, or there are several graphs"
            )

    def close(self) -> None:
        self._depth = max(0, self._depth - 1)


def _gml(text: str, census: _Census) -> Any:
    start = None
    for token in _GML_TOKEN.finditer(text):
        if token[0] == "]":
            census.close()
        elif token[0].endswith("[") and not token[0].startswith("#"):
            census.open(token[1] or "")
            if token[1] == "graph" and start is None:
                start = token.end()
    if start is None:
        raise _Refusal("it has no 'graph [' list, so it is not GML")
    # The Topology Zoo has parallel edges but does not say so, and networkx would refuse them.
    # Its tokenizer also takes only ASCII outside entities.
    whole = f"{text[:start]} multigraph 1 {text[start:]}".encode("ascii", "xmlcharrefreplace").decode()
    return nx.parse_gml(whole, label="id")


def _graphml(text: str, census: _Census) -> Any:
    # It has been decoded already, so the encoding that it declares no longer holds.
    text = _DECLARATION.sub("", text, count=1).strip()

    def refuse_entities(*_: object) -> NoReturn:
        raise _Refusal("it declares XML entities, which GraphML does not need; remove its DOCTYPE")

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = refuse_entities
    parser.AttlistDeclHandler = refuse_entities  # defaults for attributes multiply just as entities do
    parser.StartElementHandler = lambda name, _: census.open(name.rpartition(":")[2])
    parser.EndElementHandler = lambda _: census.close()
    parser.Parse(text, True)
    if _GRAPHML_NAMESPACE not in text:
        text = re.sub(r"<graphml(?=[\s>])", f'<graphml xmlns="{_GRAPHML_NAMESPACE}"', text, count=1)
    with warnings.catch_warnings(action="ignore"):
        return nx.read_graphml(io.BytesIO(text.encode()), force_multigraph=True)
