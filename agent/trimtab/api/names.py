"""The names that the agents report for routers and links, and the ways in which an argument may name one."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from trimtab.errors import InputError, printable
from trimtab.observe.link_ids import interface_name
from trimtab.ospf.graph import LinkId
from trimtab.ospf.naming import Naming
from trimtab.planning.survey import Survey
from trimtab.settings import nearest
from trimtab.strategies.base import Snapshot

_SEPARATORS = (":", " ")  # between a router and its link: "G:to-A", or "G to-A" as in the output


class ReportedNaming(Naming):
    """Calls a link "G to-A", as the history and the page do. A router that does not report goes by its id."""

    separator = " "

    def __init__(self, snapshots: Sequence[Snapshot]) -> None:
        super().__init__((), _unique_host_names(snapshots))
        self._reported = {
            link: interface_name(snapshot, link) for snapshot in snapshots for link in snapshot.area.costs
        }

    def destination(self, prefix: str) -> str:
        return prefix

    def interface(self, link: LinkId) -> str:
        return self._reported.get(link, link.address)


def _unique_host_names(snapshots: Sequence[Snapshot]) -> dict[str, str]:
    """By router id. A name is left out if a router in any of the areas has it too, as its name or its id."""
    ids = {router for snapshot in snapshots for router in snapshot.area.routers}
    bearers: dict[str, set[str]] = defaultdict(set)
    for snapshot in snapshots:
        for router, report in snapshot.reports.items():
            if report.name and report.name not in ids:
                bearers[report.name].add(router)
    return {routers.pop(): name for name, routers in bearers.items() if len(routers) == 1}


def interface_of(word: str, router_names: Iterable[str | None]) -> str | None:
    """The "to-A" of "G to-A" or "G:to-A", if G is one of the names."""
    for name in filter(None, router_names):
        for separator in _SEPARATORS:
            if word.startswith(name + separator):
                return word.removeprefix(name + separator)
    return None


class NameLookup:
    """Finds the router or the links that an argument names. `routers` holds their ids, by every name."""

    def __init__(self, survey: Survey) -> None:
        network, naming, self._shown = survey.network, survey.naming, survey.shown
        self._naming = naming
        self._me = network.lsdb.router
        self.risks = survey.risks()
        self._labelled: dict[str, set[LinkId]] = defaultdict(set)
        for link, facts in survey.links.items():
            for label in filter(None, (facts.label, facts.name, self._shown.link(link))):
                self._labelled[label].add(link)
        ids = [router for area in network.every_area.values() for router in area.routers]
        self.routers = {self._shown.router(router): router for router in ids}
        self.routers.update((naming.router(router), router) for router in ids)
        self._links: dict[str, dict[str, set[LinkId]]] = defaultdict(lambda: defaultdict(set))  # by owner and name
        for area in network.every_area.values():
            for edge in area.edges:
                if edge.address:
                    for name in (naming.interface(edge.link), self._shown.interface(edge.link)):
                        self._links[edge.source][name].add(edge.link)
                    self._links[edge.source][naming.router(edge.target)].add(edge.link)

    def router(self, word: str) -> str:
        if word not in self.routers:
            hint = nearest(word, self.routers)
            raise InputError(f"there is no router '{printable(word, 40)}'; the nearest is '{hint}'")
        return self.routers[word]

    def labelled(self, word: str) -> set[LinkId]:
        """One direction by its label, or both by the link's name."""
        if word not in self._labelled:
            hint = nearest(word, self._labelled)
            raise InputError(f"there is no link '{printable(word, 40)}'; the nearest is '{hint}'")
        return self._labelled[word]

    def links(self, word: str) -> set[LinkId]:
        """Several, if the word names a neighbour to which there are parallel links."""
        if word in self._labelled:
            return self._labelled[word]
        router, name = self._owner_and_link(word)
        own = self._links[router]
        if found := own.get(name) or (name in self.routers and own.get(self._naming.router(self.routers[name]))):
            return found
        known = printable(", ".join(sorted(own)), 150)
        owner = self._shown.router(router)
        raise InputError(f"{owner} has no link '{printable(name, 40)}'; give ROUTER:LINK, where it knows {known}")

    def _owner_and_link(self, word: str) -> tuple[str, str]:
        if word in self._links[self._me]:
            return self._me, word
        # A router's name in a topology file may itself hold a colon or a space, so the longest is tried first.
        for name in sorted(self.routers, key=len, reverse=True):
            if interface := interface_of(word, [name]):
                return self.routers[name], interface
        owner, colon, rest = word.partition(":")
        if colon:
            return self.router(owner), rest
        return self._me, word
