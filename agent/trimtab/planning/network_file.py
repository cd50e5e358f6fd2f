"""The file in which an operator states what no LSDB tells, and its skeleton."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from trimtab import settings, units
from trimtab.errors import InputError, printable
from trimtab.ospf.graph import LinkId
from trimtab.ospf.weak_points import wires
from trimtab.planning.survey import RouterFacts, StatedNaming, Survey
from trimtab.planning.syntax import SYNTAXES
from trimtab.settings import REQUIRED, sections, setting
from trimtab.tags import TAGS

VERSION = 1
_LONGEST_NAME = 60


def _name(value: Any) -> str:
    return printable(settings.text(value), _LONGEST_NAME)


def _blank_or(parse: settings.Parser, blank: object) -> settings.Parser:
    """The skeleton has "" wherever the operator may fill something in."""
    return lambda value: blank if value == "" else parse(value)


def _tag(value: Any) -> str:
    return str(settings.one_of(*TAGS)(settings.text(value).lower().removeprefix("trimtab:")))


_rate = _blank_or(units.parse_rate, 0.0)
_syntax = _blank_or(settings.one_of(*SYNTAXES), "")
_names = settings.list_of(_name)


@dataclass(frozen=True)
class RouterEntry:
    id: str = setting(REQUIRED, _name)
    name: str = setting("", _name)
    syntax: str = setting("", _syntax)
    hosts: tuple[str, ...] = setting((), _names)
    risks: tuple[str, ...] = setting((), _names)


@dataclass(frozen=True)
class LinkEntry:
    ends: tuple[str, ...] = setting(REQUIRED, settings.list_of(settings.text))
    interfaces: tuple[str, ...] = setting((), _names)
    name: str = setting("", _name)
    capacity: tuple[float, ...] = setting((), settings.list_of(_rate))
    intent: str = setting("", _blank_or(_tag, ""))
    risks: tuple[str, ...] = setting((), _names)

    def __post_init__(self) -> None:
        if not 1 <= len(self.ends) <= 2:
            raise ValueError("ends must name one end of a link, or both")
        if len(self.interfaces) not in (0, len(self.ends)) or len(self.capacity) > len(self.ends):
            raise ValueError("interfaces and capacity must have one value for each of the ends")


@dataclass(frozen=True)
class NetworkFile:
    version: int = setting(VERSION, settings.whole(1, VERSION))
    capacity: float = setting(0.0, _rate)
    syntax: str = setting("", _syntax)
    symmetric: bool = setting(False, settings.flag)
    router: tuple[RouterEntry, ...] = sections(RouterEntry)
    link: tuple[LinkEntry, ...] = sections(LinkEntry)


def with_network_file(survey: Survey, path: Path, finder: Callable[[Survey], Callable[[str], set[LinkId]]]) -> Survey:
    """`finder` gives the function that finds a survey's links by name, or raises InputError."""
    stated = settings.build(NetworkFile, settings.read_toml(path), path)
    absent: list[str] = []
    routers = _routers(survey, stated.router, absent)
    survey = replace(survey, routers=routers, shown=StatedNaming(survey.shown, routers, {}))
    ids = {router for area in survey.network.every_area.values() for router in area.routers}
    _refuse_repeats(path, "router", [survey.shown.router(router) for router in ids], survey.routers and "name")
    find, links = finder(survey), dict(survey.links)
    far_ends = {near: far for area in survey.network.every_area.values() for near, far in area.far_ends.items()}
    seen: list[str] = []
    for entry in stated.link:
        try:
            ends = [_only(find(word), word) for word in entry.ends]
        except InputError as error:
            absent.append(str(error))
            continue
        if len(ends) == 2 and far_ends.get(ends[0]) != ends[1]:
            raise InputError(f"{path}: {printable(' and '.join(entry.ends), 120)} are not the two ends of one link")
        for place, end in enumerate([ends[0], far_ends[ends[0]]] if ends[0] in far_ends else ends):
            seen.append(survey.shown.link(end))
            links[end] = links[end]._replace(
                interface=(*entry.interfaces, "", "")[place] or links[end].interface,
                name=entry.name,
                capacity=(entry.capacity * 2 or (0.0, 0.0))[place] or links[end].capacity,
                tags=(entry.intent,) if entry.intent else links[end].tags,
                risks=tuple(filter(None, entry.risks)),
            )
    _refuse_repeats(path, "link", seen, "entry")
    if absent:
        survey.warnings.append(f"{path}: {len(absent)} entries are for what is down or mistyped: {absent[0]}")
    links = {link: facts._replace(capacity=facts.capacity or stated.capacity) for link, facts in links.items()}
    shown = StatedNaming(survey.shown, routers, links)
    syntax, is_symmetric = stated.syntax or survey.syntax, stated.symmetric or survey.is_symmetric
    return replace(survey, links=links, shown=shown, syntax=syntax, is_symmetric=is_symmetric)


def _routers(survey: Survey, entries: Sequence[RouterEntry], absent: list[str]) -> dict[str, RouterFacts]:
    ids = [router for area in survey.network.every_area.values() for router in area.routers]
    known = {naming.router(router): router for naming in (survey.shown, survey.naming) for router in ids}
    absent += [f"there is no router '{entry.id}'" for entry in entries if entry.id not in known]
    return {
        known[entry.id]: RouterFacts(entry.name, entry.syntax, entry.hosts, tuple(filter(None, entry.risks)))
        for entry in entries
        if entry.id in known
    }


def _only(links: set[LinkId], word: str) -> LinkId:
    if len(links) > 1:
        raise InputError(f"'{printable(word, 60)}' stands for {len(links)} parallel links")
    return min(links)


def _refuse_repeats(path: Path, kind: str, names: Sequence[str], what: object) -> None:
    if what and (repeated := [name for name, count in Counter(names).items() if count > 1]):
        raise InputError(f"{path}: the {kind} {what} '{min(repeated)}' is there twice")


def skeleton(survey: Survey) -> str:
    """A network file with an entry for every router and link, and all that the survey knows of them."""
    return "\n".join(_skeleton_lines(survey)) + "\n"


def _skeleton_lines(survey: Survey) -> Iterator[str]:
    areas = survey.network.every_area.values()
    yield "# Fill in what you know, and leave the rest empty."
    yield f"version = {VERSION}"
    yield 'capacity = ""  # of each link that states none, such as "1Gbit"'
    yield f"syntax = {_toml(survey.syntax)}  # of each router that states none: {', '.join(SYNTAXES)}"
    yield f"symmetric = {_toml(survey.is_symmetric)}  # true if there is a stateful firewall or strict rp_filter"
    for router in dict.fromkeys(router for area in areas for router in area.routers):
        known, stated = survey.routers.get(router, RouterFacts()), survey.naming.router(router)
        name = survey.shown.router(router)
        yield from _table("router", {"id": stated, **known._replace(name="" if name == stated else name)._asdict()})
    for ends in (ends for area in areas for ends in wires(area)):
        facts = [survey.links[end] for end in ends]
        rates = [f"{one.capacity / 1e6:.6f}".rstrip("0").rstrip(".") + "Mbit" if one.capacity else "" for one in facts]
        entry = {
            "ends": [survey.naming.link(end) for end in ends],
            "interfaces": [one.interface for one in facts],
            "name": facts[0].name,
            "capacity": rates if len(set(rates)) > 1 else rates[0],
            "intent": next((tag for one in facts for tag in one.tags if tag in TAGS), ""),
            "risks": facts[0].risks,
        }
        yield from _table("link", entry)


def _table(kind: str, values: Mapping[str, object]) -> Iterator[str]:
    yield f"\n[[{kind}]]"
    yield from (f"{key} = {_toml(value)}" for key, value in values.items())


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)  # for printable text, lists and truth values it is TOML too
