"""A topology from a networkx graph, by the attributes that the Topology Zoo and drawing tools give."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from trimtab import units
from trimtab.errors import InputError, printable
from trimtab.ospf.lsa import MAX_COST, MOST_PARALLEL
from trimtab.ospf.naming import interface_to
from trimtab.sim.topology import HIGHEST_NUMBER, Port, Topology, numbered_ids

if TYPE_CHECKING:
    import networkx as nx

DEFAULT_COST = 10  # for a link that states none
UNKNOWN_CAPACITY = 0.0

# The attributes that may hold a link's cost and its rate. The first that is present counts.
_COSTS = ("ospf_cost", "cost", "metric", "weight")
_RATES = ("linkspeedraw", "capacity", "bandwidth")
_SLOWEST = 1000  # bit/s; a smaller bare number is in some other unit
_LONGEST_LABEL = 60  # characters

Attributes = Mapping[str, Any]


class _End(NamedTuple):
    """One direction of a link."""

    router: int
    neighbour: int
    segment: int
    attributes: Attributes


def from_graph(graph: "nx.MultiGraph[Any]", *, with_capacities: bool = True) -> tuple[Topology, list[str]]:
    """The topology, and notes on what had to be assumed. A link that states no rate has UNKNOWN_CAPACITY."""
    names = _names(graph)
    ends, one_way = _ends(graph)
    if not ends:
        raise InputError("there is no edge between two nodes")
    costs, capacities = [], []
    for end in ends:
        try:
            costs.append(_cost(end.attributes))
            capacities.append(_capacity(end.attributes) if with_capacities else UNKNOWN_CAPACITY)
        except ValueError as error:
            raise InputError(f"the edge from {names[end.router]} to {names[end.neighbour]}: {error}") from None
    notes = []
    links = len(ends) // 2
    costless = len({end.segment for end, cost in zip(ends, costs, strict=True) if cost is None})
    if costless:
        notes.append(f"{costless} of {links} links state no cost, metric or weight; cost {DEFAULT_COST} is assumed")
    if one_way:
        notes.append(f"{one_way} of {links} links are given in one direction only; the other is assumed to be alike")
    ports = _ports(names, zip(ends, costs, capacities, strict=True))
    return Topology(names, ports, numbered_ids(len(names))), notes


def _ports(names: list[str], rows: Iterable[tuple[_End, int | None, float]]) -> list[Port]:
    """A port for each end, cost and capacity. Parallel links are numbered from the cheapest."""
    parallel: Counter[tuple[int, int]] = Counter()
    ports = []
    for end, cost, capacity in sorted(rows, key=_cheapest_first):
        parallel[end.router, end.neighbour] += 1
        ordinal = parallel[end.router, end.neighbour]
        if ordinal > MOST_PARALLEL:
            raise InputError(f"{names[end.router]} has more than the limit of {MOST_PARALLEL} parallel links")
        label = f"{names[end.router]}:{interface_to(names[end.neighbour], ordinal)}"
        ports.append(Port(label, end.router, end.segment, cost or DEFAULT_COST, capacity))
    return ports


def _cheapest_first(row: tuple[_End, int | None, float]) -> tuple[int, int, int]:
    end, cost, _ = row
    return end.router, cost or DEFAULT_COST, end.segment


def _merged(*layers: Attributes) -> Attributes:
    """The attributes that are not empty, with keys in lower case. A later layer overrides an earlier one."""
    return {str(key).lower(): value for layer in layers for key, value in layer.items() if value != ""}


def _names(graph: "nx.MultiGraph[Any]") -> list[str]:
    """Each node's label, or else its id. A label that several nodes share gets the id after it."""
    labels = {}
    for node, data in graph.nodes(data=True):
        attributes = _merged(data)
        stated = attributes.get("label", attributes.get("name", ""))
        labels[node] = printable(stated, _LONGEST_LABEL) or printable(node, _LONGEST_LABEL)
    uses = Counter(labels.values())
    names = []
    for node, label in labels.items():
        if uses[label] > 1:
            label += f"#{printable(node, _LONGEST_LABEL)}"
        names.append(label)
    if len(set(names)) < len(names):
        raise InputError(f"two nodes would both be called '{Counter(names).most_common(1)[0][0]}'")
    return names


def _ends(graph: "nx.MultiGraph[Any]") -> tuple[list[_End], int]:
    """Both directions of every link, and the number of a directed graph's edges that have none back."""
    ends: list[_End] = []
    unpaired: dict[tuple[int, int], list[_End]] = defaultdict(list)
    for segment, (near, far, attributes) in enumerate(_edges(graph)):
        if graph.is_directed() and unpaired[far, near]:
            opposite = unpaired[far, near].pop(0)
            ends.append(_End(near, far, opposite.segment, attributes))
        else:
            ends.append(_End(near, far, segment, attributes))
            unpaired[near, far].append(ends[-1])
    mirrored = [end._replace(router=end.neighbour, neighbour=end.router) for some in unpaired.values() for end in some]
    one_way = len(mirrored) if graph.is_directed() else 0
    return ends + mirrored, one_way


def _edges(graph: "nx.MultiGraph[Any]") -> Iterator[tuple[int, int, Attributes]]:
    """The numbers of each edge's two nodes, and its attributes. Edges from a node to itself are left out."""
    numbers = {node: number for number, node in enumerate(graph)}
    defaults = graph.graph.get("edge_default")  # GraphML's <default> values
    if not isinstance(defaults, dict):
        defaults = {}
    for near, far, data in graph.edges(data=True):
        if near != far:
            yield numbers[near], numbers[far], _merged(defaults, data)


def _number(value: object) -> float:
    """NaN if the value is not a plain number."""
    try:
        return float(str(value))
    except ValueError:
        return math.nan


def _cost(attributes: Attributes) -> int | None:
    """None if the edge states no cost. Raises ValueError for one that OSPF cannot have."""
    key = next((key for key in _COSTS if key in attributes), None)
    if key is None:
        return None
    cost = _number(attributes[key])
    if not 1 <= cost <= MAX_COST or cost != int(cost):
        said = printable(attributes[key], 30)
        raise ValueError(f"its {key} is '{said}', but an OSPF cost is a whole number from 1 to {MAX_COST}")
    return int(cost)


def _capacity(attributes: Attributes) -> float:
    """The edge's bit/s, or UNKNOWN_CAPACITY. Raises ValueError for a rate that cannot be read."""
    key = next((key for key in _RATES if key in attributes), None)
    if key is not None:
        value = attributes[key]
    elif "linkspeed" in attributes and "linkspeedunits" in attributes:
        key, value = "LinkSpeed", f"{attributes['linkspeed']}{attributes['linkspeedunits']}"
    else:
        return UNKNOWN_CAPACITY
    rate = _number(value)
    if math.isnan(rate):
        try:
            rate = units.parse_rate(value)
        except ValueError as error:
            raise ValueError(f"its {key} '{printable(value, 30)}' {error}") from None
    if rate != UNKNOWN_CAPACITY and not _SLOWEST <= rate <= HIGHEST_NUMBER:
        raise ValueError(f"its {key} is '{printable(value, 30)}'; give bit/s, or a unit as in \"100Mbit\"")
    return rate
