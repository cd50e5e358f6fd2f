"""A topology from a networkx graph, by the attributes that the Topology Zoo and drawing tools give."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from trimtab import units
from trimtab.cells import HIGHEST_NUMBER
from trimtab.errors import InputError, printable
from trimtab.ospf.lsa import MAX_COST, MOST_PARALLEL
from trimtab.ospf.naming import interface_to
from trimtab.sim.graph_roles import Attributes, End, roles_in
from trimtab.sim.topology import MOST_ROUTERS, Port, Topology, lan_names, numbered_ids

if TYPE_CHECKING:
    import networkx as nx

DEFAULT_COST = 10  # for a link that states none
UNKNOWN_CAPACITY = 0.0

# The attributes that may hold a link's cost and its rate. The first that is present counts.
_COSTS = ("ospf_cost", "cost", "metric", "weight")
_RATES = ("linkspeedraw", "capacity", "bandwidth")
_SLOWEST = 1000  # bit/s; a smaller bare number is in some other unit
_LONGEST_LABEL = 60  # characters

_IN_WORDS = re.compile(
    r"(?i)(?:(\d{1,2}) ?x ?)?(?:(OC|STM)-?(\d{1,3})c?|(\d[\d.]{0,9}) ?([kMGT])(?:b(?:ps|it/s|it|/s)|b?E)?)"
)
_OC_1 = 51_840_000  # bit/s; STM-1 is OC-3


def from_graph(graph: "nx.MultiGraph[Any]", *, with_capacities: bool = True) -> tuple[Topology, list[str]]:
    """The topology, and notes on what had to be assumed. A link that states no rate has UNKNOWN_CAPACITY."""
    labels, ends, more_notes = roles_in(graph)
    names = _names(labels)
    if not ends:
        raise InputError("there is no edge between two nodes")
    if len(names) > MOST_ROUTERS:
        raise InputError(f"it has more than the limit of {MOST_ROUTERS} nodes that are routers")
    costs, capacities = [], []
    for end in ends:
        try:
            costs.append(_cost(end.attributes))
            capacities.append(_capacity(end.attributes) if with_capacities else UNKNOWN_CAPACITY)
        except ValueError as error:
            far = names.get(end.neighbour, "a shared segment")
            raise InputError(f"the edge from {names[end.router]} to {far}: {error}") from None
    notes = []
    links = len({end.segment for end in ends})
    costless = len({end.segment for end, cost in zip(ends, costs, strict=True) if cost is None})
    if costless:
        notes.append(f"{costless} of {links} links state no cost, metric or weight; cost {DEFAULT_COST} is assumed")
    ports = _ports(names, zip(ends, costs, capacities, strict=True))
    return Topology(list(names.values()), ports, numbered_ids(len(names))), notes + more_notes


def _ports(names: Mapping[Any, str], rows: Iterable[tuple[End, int | None, float]]) -> list[Port]:
    """A port for each end, cost and capacity. Parallel links are numbered from the cheapest."""
    numbers = {node: number for number, node in enumerate(names)}
    ordered = sorted(rows, key=lambda row: (numbers[row[0].router], row[1] or DEFAULT_COST, row[0].segment))
    lans = lan_names(end.segment for end, _, _ in ordered if end.neighbour is None)
    parallel: Counter[tuple[Any, str]] = Counter()
    ports = []
    for end, cost, capacity in ordered:
        near, far = names[end.router], lans.get(end.segment) or names[end.neighbour]
        parallel[near, far] += 1
        if parallel[near, far] > MOST_PARALLEL:
            raise InputError(f"{near} has more than the limit of {MOST_PARALLEL} parallel links")
        label = f"{near}:{interface_to(far, parallel[near, far])}"
        interface = printable(end.interface, _LONGEST_LABEL)
        ports.append(Port(label, numbers[end.router], end.segment, cost or DEFAULT_COST, capacity, interface=interface))
    return ports


def _names(stated: Mapping[Any, str]) -> dict[Any, str]:
    """Each node's label, or else its id. A label that several nodes share gets the id after it."""
    labels = {
        node: printable(label, _LONGEST_LABEL) or printable(node, _LONGEST_LABEL) for node, label in stated.items()
    }
    uses = Counter(labels.values())
    names = {
        node: f"{label}#{printable(node, _LONGEST_LABEL)}" if uses[label] > 1 else label
        for node, label in labels.items()
    }
    if len(set(names.values())) < len(names):
        raise InputError(f"two nodes would both be called '{Counter(names.values()).most_common(1)[0][0]}'")
    return names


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


def _rate_in_words(label: str) -> float:
    """Of a label such as "10 Gbps", "2x10GE" or "OC-192". Any other, such as "<10 Gbps", gives UNKNOWN_CAPACITY."""
    found = _IN_WORDS.fullmatch(label.strip())
    if not found:
        return UNKNOWN_CAPACITY
    count, carrier, level, number, prefix = found.groups()
    if carrier:
        rate = float(_OC_1 * int(level) * (3 if carrier.upper() == "STM" else 1))
    else:
        rate = _number(number) * 1000 ** ("KMGT".index(prefix.upper()) + 1)
    return rate * int(count or 1) if _SLOWEST <= rate <= HIGHEST_NUMBER else UNKNOWN_CAPACITY


def _capacity(attributes: Attributes) -> float:
    """The edge's bit/s, or UNKNOWN_CAPACITY. Raises ValueError for a rate that cannot be read."""
    key = next((key for key in _RATES if key in attributes), None)
    if key is not None:
        value = attributes[key]
    elif "linkspeed" in attributes and "linkspeedunits" in attributes:
        key, value = "LinkSpeed", f"{attributes['linkspeed']}{attributes['linkspeedunits']}"
    else:
        return _rate_in_words(str(attributes.get("linklabel", attributes.get("label", ""))))
    rate = _number(value)
    if math.isnan(rate):
        try:
            rate = units.parse_rate(value)
        except ValueError as error:
            raise ValueError(f"its {key} '{printable(value, 30)}' {error}") from None
    if rate != UNKNOWN_CAPACITY and not _SLOWEST <= rate <= HIGHEST_NUMBER:
        raise ValueError(f"its {key} is '{printable(value, 30)}'; give bit/s, or a unit as in \"100Mbit\"")
    return rate
