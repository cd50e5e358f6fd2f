"""The network that an offline command works on: saved output or a topology file, with what the operator adds to it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from trimtab import units
from trimtab.api.names import NameLookup, ReportedNaming
from trimtab.errors import InputError, printable
from trimtab.observe.link_ids import interface_name
from trimtab.ospf.graph import LinkId, Network
from trimtab.ospf.naming import NO_ADDRESSES, Naming
from trimtab.ospf.saved import format_of, load_lsdb, syntax_of
from trimtab.planning.network_file import with_network_file
from trimtab.planning.survey import LinkFacts, Survey
from trimtab.strategies.base import Snapshot
from trimtab.tags import OFF, TAGS

if TYPE_CHECKING:
    from trimtab.sim.topology import Topology

_NOT_OURS = ("pinned", "excluded")  # of the reasons for which a link is barred, those that the operator has given


class Stated(NamedTuple):
    """Each is the flag of its name."""

    network: Path | None = None
    capacity: Sequence[str] = ()
    intent: Sequence[str] = ()


class Source(NamedTuple):
    survey: Survey
    drawn: "Topology | None" = None  # as a topology file has it


def read_source(paths: Sequence[Path], stated: Stated, *, with_capacities: bool) -> Source:
    if not (kind := format_of(paths)):
        lsdb, warnings = load_lsdb(paths, of_several=True)
        return Source(with_stated(survey_of(Network(lsdb), warnings, syntax_of(paths)), stated))
    from trimtab.sim.topology_file import read_topology  # the OpenWrt bundle has no simulator

    # A rate for every link overrides the file's, so those are not even read.
    is_overridden = any("=" not in word for word in stated.capacity)
    topology, warnings = read_topology(paths[0], kind, with_capacities=with_capacities and not is_overridden)
    source = drawn_source(topology, warnings)
    return source._replace(survey=with_stated(source.survey, stated))


def drawn_source(topology: "Topology", warnings: Sequence[str] = ()) -> Source:
    from trimtab.sim.topology_file import as_lsdb

    lsdb, names, ids = as_lsdb(topology)
    network = Network(lsdb)
    naming = Naming(network.areas.values(), names)
    ports = [port._replace(link=link) for port, link in zip(topology.ports, ids, strict=True)]
    links = {
        link: LinkFacts(port.label, port.interface, "", port.capacity, port.delay, port.tags)
        for link, port in zip(ids, ports, strict=True)
    }
    return Source(Survey(network, naming, naming, links, warnings=list(warnings)), replace(topology, ports=ports))


def survey_of(network: Network, warnings: Sequence[str] = (), syntax: str = "frr") -> Survey:
    naming = Naming(network.every_area.values())
    return Survey.of(network, naming, syntax, [*warnings, NO_ADDRESSES] if naming.lacks_addresses else warnings)


def live_survey(network: Network, snapshots: Sequence[Snapshot]) -> Survey:
    """With what the agents report. A link's label is its router's id and its interface, as in 10.255.0.1:eth0."""
    survey = survey_of(network)
    links = dict(survey.links)
    for snapshot in snapshots:
        for link, item in {**snapshot.inferred, **snapshot.links}.items():
            label, tags = f"{link.router}:{interface_name(snapshot, link)}", (OFF,) * (item.barred in _NOT_OURS)
            links[link] = LinkFacts(label, printable(item.name), "", item.capacity, item.delay, tags)
    is_symmetric = any(snapshot.symmetry for snapshot in snapshots)
    return replace(survey, shown=ReportedNaming(snapshots), links=links, is_symmetric=is_symmetric)


def with_stated(survey: Survey, stated: Stated) -> Survey:
    """The flags overrule the network file, and that overrules the input."""
    if stated.network:
        survey = with_network_file(survey, stated.network, lambda survey: NameLookup(survey).links)
    if not stated.capacity and not stated.intent:
        return survey
    links, names = dict(survey.links), NameLookup(survey)
    rates = dict(map(rated, stated.capacity))
    for word in sorted(rates, key=bool):
        links |= {
            link: links[link]._replace(capacity=rates[word]) for link in (names.labelled(word) if word else links)
        }
    for word, tag in map(tagged, stated.intent):
        links |= {link: links[link]._replace(tags=(tag,)) for link in names.labelled(word)}
    return replace(survey, links=links)


def with_every_capacity(source: Source) -> Source:
    """Links that state no rate get the median of those that do."""
    survey = source.survey
    unknown = [link for link, facts in survey.links.items() if not facts.capacity]
    if not unknown:
        return source
    known = sorted(facts.capacity for facts in survey.links.values() if facts.capacity)
    if not known:
        what = "the topology" if source.drawn else "an LSDB"
        raise InputError(
            f"{what} holds no capacities; add one for every link, as in --capacity 1Gbit, or give a --network file"
        )
    usual = known[(len(known) - 1) // 2]
    far_ends = {near: far for area in survey.network.every_area.values() for near, far in area.far_ends.items()}
    counts = [len({min(link, far_ends.get(link, link)) for link in links}) for links in (unknown, survey.links)]
    survey.warnings.append(
        f"{counts[0]} of {counts[1]} links state no capacity, such as {survey.links[unknown[0]].label}; the others' "
        f"median, {units.format_rate(usual)}, is assumed. --capacity LINK=RATE sets one"
    )
    links: Mapping[LinkId, LinkFacts] = {
        k: one._replace(capacity=one.capacity or usual) for k, one in survey.links.items()
    }
    return source._replace(survey=replace(survey, links=links))


def rated(word: str) -> tuple[str, float]:
    link, _, rate = word.rpartition("=")
    try:
        return link, units.parse_rate(rate)
    except ValueError as error:
        raise InputError(f"--capacity {printable(word, 60)}: {error}") from None


def tagged(word: str) -> tuple[str, str]:
    link, _, tag = word.rpartition("=")
    tag = tag.lower().removeprefix("trimtab:")
    if not link or tag not in TAGS:
        raise InputError(f"--intent {printable(word, 60)}: expected LINK=TAG, where TAG is one of {', '.join(TAGS)}")
    return link, tag
