"""The tags that one router knows of: those in its interfaces' descriptions, and the config's [intent] table."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from trimtab import settings
from trimtab.ospf.graph import Area, LinkId, per_area
from trimtab.ospf.lsa import valid_address
from trimtab.peers.report import Mark
from trimtab.router.view import Interface, RouterView

MOST_LISTED = 200  # links in one [intent] table; they must fit a report

_LONGEST_NAME = 64


def _link_name(value: Any) -> str:
    """An interface's name or address, or two router ids, which come back in order with one dash between them."""
    name = settings.text(value).strip()
    ends = re.split(r"\s*-\s*", name)
    if len(ends) == 2:
        with suppress(ValueError):
            return "-".join(sorted(map(valid_address, ends)))
    if re.fullmatch(r"[\d.]+/\d+", name):
        return valid_address(name.partition("/")[0])
    if not re.fullmatch(rf"\S{{1,{_LONGEST_NAME}}}", name):
        raise ValueError('must name links by an interface, an address, or two router ids as in "10.0.0.1-10.0.0.2"')
    return name


@dataclass(frozen=True)
class IntentConfig:
    """The [intent] table: links by tag."""

    never: tuple[str, ...] = settings.setting((), settings.list_of(_link_name))
    standby: tuple[str, ...] = settings.setting((), settings.list_of(_link_name))
    use: tuple[str, ...] = settings.setting((), settings.list_of(_link_name))

    def __post_init__(self) -> None:
        names = [name for name, _ in set(self)]
        if len(names) > MOST_LISTED:
            raise ValueError(f"at most {MOST_LISTED} links can be listed")
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"{min(twice)} is in more than one list")

    def __iter__(self) -> Iterator[tuple[str, str]]:
        """Each link's name and tag."""
        return ((name, tag) for tag, names in vars(self).items() for name in names)

    def __or__(self, other: "IntentConfig") -> "IntentConfig":
        """Both tables' links. Where both list one, `other` decides."""
        tags = dict([*self, *other])
        return IntentConfig(**{key: tuple(name for name in tags if tags[name] == key) for key in vars(self)})


def marks_of(view: RouterView, area: Area, config: IntentConfig) -> tuple[Mark, ...]:
    """The router's tags for the links of one area."""
    found: set[Mark] = set()
    for name, tags in view.config.tags.items():
        found.update(Mark(link, tag) for link in _named(area, view.router_id, view.interfaces, name) for tag in tags)
    for name, tag in config:
        found.update(Mark(link, tag, True) for link in _named(area, view.router_id, view.interfaces, name))
    return tuple(sorted(found))


def unmatched(view: RouterView, config: IntentConfig) -> list[str]:
    """The config's entries that name no link which is up in this router's areas."""
    areas = view.network.areas.values()
    return [name for name, _ in config if not any(_named(a, view.router_id, view.interfaces, name) for a in areas)]


def _named(area: Area, router: str, interfaces: tuple[Interface, ...], name: str) -> list[LinkId]:
    own = (LinkId(router, interface.address) for interface in interfaces if interface.name == name)
    return [link for link in own if link in area.costs] + _by_name(area).get(name, [])


@per_area
def _by_name(area: Area) -> dict[str, list[LinkId]]:
    """The links by their address, and by the ids of the routers that they join."""
    found: dict[str, list[LinkId]] = {}
    for edge in area.edges:
        if edge.address:
            pairs = ("-".join(sorted((edge.source, other))) for other in area.routers_at(edge.target))
            for name in (edge.address, *pairs):
                found.setdefault(name, []).append(edge.link)
    return found
