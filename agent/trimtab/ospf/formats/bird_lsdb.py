"""The LSDB behind BIRD's `show ospf state`, which leaves out interface addresses and the routers' flags."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from trimtab.ospf.formats.parse_bird import NETWORK, OTHER_ASBRS, ROUTER, Block
from trimtab.ospf.graph import Network, lan_node
from trimtab.ospf.lsa import (
    BACKBONE,
    MOST_PARALLEL,
    ExternalLsa,
    LinkKind,
    Lsdb,
    NetworkLsa,
    ParseError,
    RouterLink,
    RouterLsa,
    SummaryLsa,
    placeholder,
    stub_link,
)
from trimtab.ospf.spf import distances_from

_EXTERNALS, _SUMMARIES = ("external", "nssa-ext"), ("xnetwork", "xrouter")
_TO_ROUTERS = {"router": LinkKind.POINT_TO_POINT, "vlink": LinkKind.VIRTUAL}

# A link's area, kind, router and neighbour. Parallel links share all four, and can differ only in cost.
Way = tuple[str, str, str, str]


def bird_lsdb(blocks: Sequence[Block]) -> tuple[Lsdb, list[str]]:
    """The LSDB of the router at distance 0, and warnings about what it lacks."""
    routers = _routers(blocks)
    lsdb = lsdb_of(blocks, _owner(routers))
    return lsdb, list(_gaps(lsdb, routers, _lans(blocks)))


def lsdb_of(blocks: Sequence[Block], owner: str) -> Lsdb:
    routers, lans = _routers(blocks), _lans(blocks)
    return Lsdb(
        owner,
        tuple(_router_lsas(routers, lans)),
        tuple(NetworkLsa(lan.area, lan.designated, key, lan.name, tuple(sorted(lan.attached))) for key, lan in lans),
        tuple(_summaries(routers)),
        tuple(dict.fromkeys(_externals(blocks))),  # they are repeated in each of their router's areas
    )


def _routers(blocks: Sequence[Block]) -> list[Block]:
    routers = [block for block in blocks if block.kind == ROUTER and block.area != OTHER_ASBRS]
    for (area, name), count in Counter((block.area, block.name) for block in routers).items():
        if count > 1:
            raise ParseError(f"router {name} is listed twice in area {area}; give one answer, once")
    return routers


def _owner(routers: Sequence[Block]) -> str:
    """The id of the router that printed the output."""
    owners = sorted({block.name for block in routers if block.distance == 0})
    if not owners:
        raise ParseError("no router is at distance 0, as the one that printed it would be: the output is cut off")
    if len(owners) > 1:
        raise ParseError(f"several routers are at distance 0 ({', '.join(owners[:4])}); give one router's output")
    return owners[0]


def _lans(blocks: Sequence[Block]) -> list[tuple[str, Block]]:
    """Each LAN, reachable ones first, with a key that is used in place of its designated router's address."""
    lans = sorted((block for block in blocks if block.kind == NETWORK), key=lambda block: block.distance is None)
    seen: Counter[tuple[str, str]] = Counter()
    found = []
    for lan in lans:
        seen[lan.area, lan.name] += 1
        copy = seen[lan.area, lan.name]
        found.append((lan.name if copy == 1 else f"{lan.name}#{copy}", lan))
    return found


def _summaries(routers: Sequence[Block]) -> Iterator[SummaryLsa]:
    for block in routers:
        for entry in block.entries:
            if entry.kind in _SUMMARIES:
                yield SummaryLsa(block.area, block.name, entry.target, entry.metric, entry.kind == "xrouter")


def _externals(blocks: Sequence[Block]) -> Iterator[ExternalLsa]:
    for block in blocks:
        for entry in block.entries:
            if entry.kind in _EXTERNALS:
                area = block.area if entry.kind == "nssa-ext" else None
                yield ExternalLsa(area, block.name, entry.target, entry.metric, entry.is_type2, entry.via)


def _router_lsas(routers: Sequence[Block], lans: Sequence[tuple[str, Block]]) -> Iterator[RouterLsa]:
    """One for each block, with placeholders for addresses, and flags inferred from what the router advertises."""
    links = _links_between_routers(routers)
    lan_of = {(lan.area, lan.name, router): key for key, lan in reversed(lans) for router in lan.attached}
    # All interfaces on a LAN get the same placeholder, which pairs the ends of parallel two-router segments.
    numbers = {(lan.area, key): n for n, (key, lan) in enumerate(lans, sum(map(len, links.values())))}
    area_counts = Counter(block.name for block in routers)
    present = {(block.area, block.name) for block in routers}
    virtual_ends = _virtual_neighbours(routers)
    for block in routers:
        own = links[block.area, block.name]
        for entry in block.entries:
            if entry.kind == "stubnet":
                own.append(stub_link(entry.target, entry.metric))
            elif entry.kind == "network" and (key := lan_of.get((block.area, entry.target, block.name))):
                own.append(RouterLink(LinkKind.TRANSIT, key, placeholder(numbers[block.area, key]), entry.metric))
        kinds = {entry.kind for entry in block.entries}
        is_abr = area_counts[block.name] > 1 or not kinds.isdisjoint(_SUMMARIES)
        is_asbr = not kinds.isdisjoint(_EXTERNALS)
        # A virtual link's transit area is not named; it is one that holds both of its ends.
        is_transit = block.area != BACKBONE and any((block.area, far) in present for far in virtual_ends[block.name])
        yield RouterLsa(block.area, block.name, tuple(own), is_abr, is_asbr, is_transit)


def _virtual_neighbours(routers: Sequence[Block]) -> defaultdict[str, set[str]]:
    """By router: the far ends of its virtual links."""
    found = defaultdict(set)
    for block in routers:
        for entry in block.entries:
            if entry.kind == "vlink":
                found[block.name].add(entry.target)
    return found


def _links_between_routers(routers: Sequence[Block]) -> dict[tuple[str, str], list[RouterLink]]:
    """By area and router, with parallel links in the order of their LSA. A link's ends get the same placeholder."""
    costs: dict[Way, list[int]] = defaultdict(list)
    for block in routers:
        for entry in block.entries:
            if entry.kind in _TO_ROUTERS:
                costs[block.area, entry.kind, block.name, entry.target].append(entry.metric)
    numbers: dict[object, int] = {}
    links: dict[tuple[str, str], list[RouterLink]] = defaultdict(list)
    for (area, kind, near, far), own in costs.items():
        if len(own) > MOST_PARALLEL:
            raise ParseError(f"{near} has more than the limit of {MOST_PARALLEL} parallel links to {far}")
        # Of parallel links, those that cost the same both ways are paired first, and the rest in order of cost.
        alike = Counter(own) & Counter(costs.get((area, kind, far, near), ()))
        by_cost = defaultdict(list)
        for place, cost in enumerate([*sorted(alike.elements()), *sorted((Counter(own) - alike).elements())]):
            by_cost[cost].append(numbers.setdefault((area, kind, *sorted((near, far)), place), len(numbers)))
        links[area, near] += (RouterLink(_TO_ROUTERS[kind], far, placeholder(by_cost[c].pop(0)), c) for c in own)
    return links


def _gaps(lsdb: Lsdb, routers: Sequence[Block], lans: Sequence[tuple[str, Block]]) -> Iterator[str]:
    """Warnings that the output is incomplete."""
    if not any(entry.kind == "stubnet" for block in routers for entry in block.entries):
        yield "routes may be missing: there is no 'stubnet' line; save 'show ospf state', not 'show ospf topology'"
    listed = {(block.area, block.name) for block in (*routers, *(lan for _, lan in lans))}
    named = {(b.area, entry.target) for b in routers for entry in b.entries if entry.kind in ("router", "network")}
    if absent := sorted(name for _, name in named - listed):
        yield f"the output may be cut off, or these are unreachable: nothing is listed for {', '.join(absent[:4])}"
    areas = Network(lsdb).areas
    ours = {area.id: distances_from(area, lsdb.router) for area in areas.values()}
    nodes = [(block.name, block) for block in routers]
    nodes += [(lan_node(key), lan) for key, lan in lans if lan.area in areas and lan_node(key) in areas[lan.area].lans]
    if wrong := [block.name for node, block in nodes if ours.get(block.area, {}).get(node) != block.distance]:
        yield (
            f"the links listed do not add up to BIRD's distance to {', '.join(wrong[:4])}: "
            "the output is cut off, or the network was changing"
        )
