"""Which of a graph's nodes are routers, and what joins them. Tools also draw groups, interfaces and shared segments."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import networkx as nx

Attributes = Mapping[str, Any]

UNDIRECTED = "trimtab undirected"  # an attribute of an edge that was drawn without an arrow
_ROUTER, _GROUP, _OUTSIDE, _JUNCTION, _INTERFACE = "router", "group", "outside", "junction", "interface"


class End(NamedTuple):
    """One router's interface. On a shared segment `neighbour` is None."""

    router: Any
    neighbour: Any
    segment: int
    attributes: Attributes
    interface: str = ""


class Roles(NamedTuple):
    routers: dict[Any, str]  # their labels, by node
    ends: list[End]
    notes: list[str]


def merged(*layers: Attributes) -> Attributes:
    """The attributes that are not empty, with keys in lower case. A later layer overrides an earlier one."""
    return {str(key).lower(): value for layer in layers for key, value in layer.items() if value not in ("", None)}


def roles_in(graph: "nx.MultiGraph[Any]") -> Roles:
    nodes = {node: merged(data) for node, data in graph.nodes(data=True)}
    role = {node: _role(attributes) for node, attributes in nodes.items()}
    edges = [edge for edge in _edges(graph) if not {role[edge[0]], role[edge[1]]} & {_GROUP, _OUTSIDE}]
    owners = {}  # of the interfaces
    cables = []
    for near, far, attributes in edges:
        if {role[near], role[far]} == {_ROUTER, _INTERFACE}:
            owners.update({near: far} if role[near] == _INTERFACE else {far: near})
        else:
            cables.append((near, far, attributes))
    junctions: nx.Graph[Any] = nx.Graph(edge[:2] for edge in cables if role[edge[0]] == role[edge[1]] == _JUNCTION)
    junctions.add_nodes_from(node for node in graph if role[node] == _JUNCTION)
    shared = {node: n for n, part in enumerate(nx.connected_components(junctions), len(cables)) for node in part}

    def end(node: Any, other: Any, segment: int, attributes: Attributes) -> End:
        name = _label(nodes[node]) if node in owners else ""
        return End(owners.get(node, node), owners.get(other, other), segment, attributes, name)

    on_segments = {}
    unpaired: dict[tuple[Any, Any], list[tuple[int, Attributes]]] = defaultdict(list)
    ends = []
    for segment, (near, far, attributes) in enumerate(cables):
        if any(role[node] == _INTERFACE and node not in owners for node in (near, far)):
            continue
        if near in shared or far in shared:
            member, junction = (far, near) if near in shared else (near, far)
            if member not in shared:
                on_segments[member, shared[junction]] = end(member, None, shared[junction], attributes)
        elif owners.get(near, near) == owners.get(far, far):
            continue
        elif not _has_direction(graph, attributes):
            ends += [end(near, far, segment, attributes), end(far, near, segment, attributes)]
        elif unpaired[far, near]:
            ends.append(end(near, far, unpaired[far, near].pop(0)[0], attributes))
        else:
            ends.append(end(near, far, segment, attributes))
            unpaired[near, far].append((segment, attributes))
    mirrored = [end(far, near, *one) for (near, far), some in unpaired.items() for one in some]
    ends += [*mirrored, *_joining(list(on_segments.values()))]

    notes = []
    if mirrored and graph.graph.get("type") != "NetworkGraph":  # NetJSON means just that
        links = len({one.segment for one in ends})
        notes.append(
            f"{len(mirrored)} of {links} links are given in one direction only; the other is assumed to be alike"
        )
    if outside := [_label(nodes[node]) or str(node) for node in graph if role[node] == _OUTSIDE]:
        notes.append(f"{len(outside)} nodes have 'Internal 0' and are left out as other networks, such as {outside[0]}")
    return Roles({node: _label(nodes[node]) for node in graph if role[node] == _ROUTER}, ends, notes)


def _role(attributes: Attributes) -> str:
    """By the marks of yEd, the Topology Zoo, and NetBox's export."""
    if attributes.get("isgroup"):
        return _GROUP
    if str(attributes.get("internal")) == "0":
        return _OUTSIDE
    if str(attributes.get("hyperedge")) == "1":
        return _JUNCTION
    return _INTERFACE if isinstance(attributes.get("interface"), dict) else _ROUTER


def _label(attributes: Attributes) -> str:
    nested = attributes.get(str(attributes.get("type")))
    if isinstance(nested, dict) and nested.get("name"):
        return str(nested["name"])
    return str(attributes.get("label", attributes.get("name", "")))


def _has_direction(graph: "nx.MultiGraph[Any]", attributes: Attributes) -> bool:
    """yEd calls every graph directed. What its user meant shows in the arrows."""
    drawn = attributes.get("graphics")
    if isinstance(drawn, dict) and "yfiles" in str(graph.graph.get("creator", "")).lower():
        return graph.is_directed() and ("sourceArrow" in drawn) != ("targetArrow" in drawn)
    return graph.is_directed() and UNDIRECTED not in attributes


def _joining(ends: list[End]) -> Iterator[End]:
    """A segment of two routers is a plain link, and one of a single router is none."""
    members = defaultdict(list)
    for end in ends:
        members[end.segment].append(end)
    for some in members.values():
        if len(some) > 2:
            yield from some
        elif len(some) == 2 and some[0].router != some[1].router:
            yield from (one._replace(neighbour=other.router) for one, other in zip(some, reversed(some), strict=True))


def _edges(graph: "nx.MultiGraph[Any]") -> Iterator[tuple[Any, Any, Attributes]]:
    defaults = graph.graph.get("edge_default")  # GraphML's <default> values
    for near, far, data in graph.edges(data=True):
        yield near, far, merged(defaults if isinstance(defaults, dict) else {}, data)
