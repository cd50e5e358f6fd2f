"""Which interfaces the agent may touch, and why not the others."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import NamedTuple

from trimtab.control.marks import IntentConfig
from trimtab.ospf.graph import LinkId
from trimtab.router.view import SAFE_NAME, Interface, RouterView
from trimtab.strategies.base import Note
from trimtab.tags import OFF


@dataclass(frozen=True)
class Scope:
    """Shell patterns for the interfaces to manage, the capacities that the config sets, in bit/s, and its tags."""

    include: tuple[str, ...] = ("*",)
    exclude: tuple[str, ...] = ()
    capacity: Mapping[str, float] = field(default_factory=dict)
    intent: IntentConfig = field(default_factory=IntentConfig)

    def covers(self, name: str) -> bool:
        return any(fnmatchcase(name, p) for p in self.include) and not any(fnmatchcase(name, p) for p in self.exclude)


class ScopedInterface(NamedTuple):
    """An OSPF interface, and the lasting reason to leave it alone, if there is one."""

    interface: Interface
    carries_transit: bool  # it is a link of the graph, and the only one that its counters count
    barred: Note | None


def scoped_interfaces(view: RouterView, scope: Scope) -> dict[str, ScopedInterface]:
    """Each OSPF interface by name. Of an interface's several addresses, one that is a link of the graph is kept."""
    areas = view.network.areas

    def is_link(interface: Interface) -> bool:
        area = areas.get(interface.area)
        link = LinkId(view.router_id, interface.address)
        return area is not None and link in area.costs and link not in area.virtual

    links = Counter(interface.name for interface in view.interfaces if is_link(interface))
    # Quagga advertises the borrowed address on every unnumbered link, which leaves them one name between them.
    addresses = Counter(
        interface.address for interface in view.interfaces if is_link(interface) and interface.name != "lo"
    )
    scoped = {}
    for interface in sorted(view.interfaces, key=is_link):
        name = interface.name
        is_alone = links[name] == 1 and addresses[interface.address] == 1 and name != "lo"
        barred = None
        if OFF in view.config.tags.get(name, ()):
            barred = Note("pinned", f"its description says trimtab:{OFF}")
        elif not scope.covers(name):
            barred = Note("excluded", "the config excludes it")
        elif not links[name] or name == "lo":
            barred = Note("no-neighbour", "it has no OSPF neighbour")
        elif not is_alone:
            barred = Note("ambiguous", "its counters cannot be matched to just one link of the LSDB")
        elif not SAFE_NAME.fullmatch(name):
            barred = Note("ambiguous", "its name cannot be typed safely in a vty")
        scoped[name] = ScopedInterface(interface, is_alone, barred)
    return scoped
