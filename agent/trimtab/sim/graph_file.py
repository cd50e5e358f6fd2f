"""GML, GraphML and NetJSON files as networkx graphs. Size and nesting are checked first; networkx does not."""

import io
import json
import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any, NoReturn
from xml.etree import ElementTree
from xml.parsers import expat

import networkx as nx

from trimtab.errors import InputError, printable
from trimtab.ospf.formats.other_formats import GML, NETJSON
from trimtab.sim.graph_roles import UNDIRECTED
from trimtab.sim.topology import MOST_LINKS, MOST_ROUTERS
from trimtab.textfile import MIB, read_bytes, read_text

SIZE_LIMIT = 4 * MIB
DEEPEST = 32  # levels of lists or elements
_GRAPHML, _YED = "{http://graphml.graphdrawing.org/xmlns}", "{http://www.yworks.com/xml/graphml}"

_GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|\b(graph|node|edge|interface)\s{0,99}\[|[\[\]]')
# networkx may raise any of these on a file that is well formed but is not a graph.
_FAILURES = (nx.NetworkXError, ValueError, LookupError, TypeError, AttributeError, SyntaxError)


def read_graph_file(path: Path, kind: str) -> "nx.MultiGraph[Any]":
    """`kind` is GML, GRAPHML or NETJSON. The graph is a MultiDiGraph if the file says that it is directed."""
    counter = _ElementCounter()
    try:
        graph: nx.MultiGraph[Any]
        if kind == GML:
            graph = _parse_gml(read_text(path, SIZE_LIMIT), counter)
        elif kind == NETJSON:
            graph = _parse_netjson(read_text(path, SIZE_LIMIT), counter)
        else:
            graph = _parse_graphml(read_bytes(path, SIZE_LIMIT), counter)
        counter.check(graph)
    except _Refusal as error:
        raise InputError(f"{path}: {error}") from None
    except (*_FAILURES, expat.ExpatError, RecursionError) as error:
        raise InputError(f"{path}: the {kind} is damaged or cut off: {printable(error, 120)}") from None
    return graph


class _Refusal(Exception):
    """Why a file is not accepted. The caller adds the file's name."""


class _ElementCounter:
    """Counts lists or elements as they open and close, and refuses as soon as a limit is passed."""

    def __init__(self) -> None:
        self._depth = 0
        self._opened: Counter[str] = Counter()

    def open(self, name: str) -> None:
        self._depth += 1
        if self._depth > DEEPEST:
            raise _Refusal(f"it is nested more than {DEEPEST} deep")
        self._opened[name] += 1
        if self._opened["node"] > MOST_ROUTERS + self._opened["interface"] or self._opened["edge"] > MOST_LINKS:
            raise _Refusal(f"it has more than the limit of {MOST_ROUTERS} nodes or {MOST_LINKS} edges")

    def check(self, graph: "nx.MultiGraph[Any]") -> None:
        """Refuses a graph that has other numbers of nodes and edges than the file lists.

        networkx silently adds a node that only an edge names, merges those that share an id, and reads only one graph.
        """
        listed_nodes, listed_edges = self._opened["node"], self._opened["edge"]
        nodes, edges = len(graph), graph.number_of_edges()
        if (listed_nodes, listed_edges) != (nodes, edges):
            raise _Refusal(
                f"it lists {listed_nodes} nodes and {listed_edges} edges, but they make {nodes} and {edges}: "
                "an id is used twice, an edge names no node, or there are several graphs"
            )

    def close(self) -> None:
        self._depth = max(0, self._depth - 1)


def _parse_gml(text: str, counter: _ElementCounter) -> Any:
    start = None
    for token in _GML_TOKEN.finditer(text):
        if token[0] == "]":
            counter.close()
        elif token[0].endswith("[") and not token[0].startswith("#"):
            counter.open(token[1] or "")
            if token[1] == "graph" and start is None:
                start = token.end()
    if start is None:
        raise _Refusal("it has no 'graph [' list, so it is not GML")
    # The Topology Zoo has parallel edges but does not say so, and networkx would refuse them.
    text = f"{text[:start]} multigraph 1 {text[start:]}"
    # networkx takes only ASCII, so other characters become entities.
    graph = nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label="id")
    graph.graph["creator"] = text[:start]
    return graph


def _parse_netjson(text: str, counter: _ElementCounter) -> Any:
    document = json.loads(text)
    if document["type"] != "NetworkGraph":
        raise _Refusal("it is a collection; keep only the NetworkGraph that is wanted")
    graph: nx.MultiDiGraph[Any] = nx.MultiDiGraph(type=document["type"])
    for kind, items in (("node", document["nodes"]), ("edge", document["links"])):
        for item in items:
            counter.open(kind)
            counter.close()
            attributes = {**(item.get("properties") or {}), **item}
            if kind == "node":
                graph.add_nodes_from([(item["id"], attributes)])
            else:
                graph.add_edges_from([(item["source"], item["target"], attributes)])
    return graph


def _parse_graphml(data: bytes, counter: _ElementCounter) -> Any:
    def refuse_entities(*_: object) -> NoReturn:
        raise _Refusal("it declares XML entities, which GraphML does not need; remove its DOCTYPE")

    data = data.lstrip()  # XML allows no blank line before its declaration
    parser = expat.ParserCreate()
    parser.EntityDeclHandler = refuse_entities
    parser.AttlistDeclHandler = refuse_entities  # default attributes can inflate a small file, as entities can
    parser.StartElementHandler = lambda name, _: counter.open(name.rpartition(":")[2])
    parser.EndElementHandler = lambda _: counter.close()
    parser.Parse(data, True)
    root = ElementTree.fromstring(data)
    _without_drawing(root)
    with warnings.catch_warnings(action="ignore"):
        return nx.read_graphml(io.BytesIO(ElementTree.tostring(root)), force_multigraph=True)


def _without_drawing(root: ElementTree.Element) -> None:
    """Turns what yEd says by groups, labels and arrows into what networkx reads."""
    for element in root.iter():
        if not element.tag.startswith("{"):
            element.tag = _GRAPHML + element.tag
    for name, kind in (("isgroup", "node"), (UNDIRECTED, "edge")):
        key = {"id": name, "for": kind, "attr.name": name, "attr.type": "string"}
        root.insert(0, ElementTree.Element(f"{_GRAPHML}key", key))
    for top in root.findall(f"{_GRAPHML}graph"):
        for node in list(top.iter(f"{_GRAPHML}node")):
            members = [member for inner in node.findall(f"{_GRAPHML}graph") for member in inner]
            if node.attrib.pop("yfiles.foldertype", "") or members:
                top.extend(member for member in members if member.tag != f"{_GRAPHML}data")
                node[:] = []
                ElementTree.SubElement(node, f"{_GRAPHML}data", key="isgroup").text = "yes"
    for shape in root.iter():
        for label in (*shape.findall(f"{_YED}NodeLabel"), *shape.findall(f"{_YED}EdgeLabel")):
            if not (label.text or "").strip():
                shape.remove(label)
    for edge in root.iter(f"{_GRAPHML}edge"):
        arrows = edge.find(f".//{_YED}Arrows")
        if arrows is not None and (arrows.get("source") == "none") == (arrows.get("target") == "none"):
            ElementTree.SubElement(edge, f"{_GRAPHML}data", key=UNDIRECTED).text = "yes"
