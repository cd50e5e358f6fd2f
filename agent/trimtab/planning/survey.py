"""A network as its operator knows it: the LSDB, and what no LSDB tells."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from trimtab.ospf.graph import LinkId, Network
from trimtab.ospf.naming import Naming


class LinkFacts(NamedTuple):
    """One direction of a link. What is empty or 0 is unknown."""

    label: str  # by which the input and the JSON know it
    interface: str = ""  # its name in its router's config
    name: str = ""  # of both directions
    capacity: float = 0.0  # bit/s
    delay: float = 0.0  # seconds
    tags: tuple[str, ...] = ()
    risks: tuple[str, ...] = ()


class RouterFacts(NamedTuple):
    name: str = ""
    syntax: str = ""
    hosts: tuple[str, ...] = ()  # other names by which monitoring knows it
    risks: tuple[str, ...] = ()


class Risk(NamedTuple):
    """What fails together."""

    links: list[LinkId]
    routers: list[str]


@dataclass(frozen=True)
class Survey:
    """`naming` gives the values that identify things, and `shown` the names that people read."""

    network: Network
    naming: Naming
    shown: Naming
    links: Mapping[LinkId, LinkFacts]
    routers: Mapping[str, RouterFacts] = field(default_factory=dict)
    syntax: str = "frr"  # of the routers that state none
    is_symmetric: bool = False  # paths must stay symmetric and single
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # sentences on what the traffic stands for

    @classmethod
    def of(cls, network: Network, naming: Naming, syntax: str = "frr", warnings: Sequence[str] = ()) -> "Survey":
        """With nothing but the LSDB."""
        links = {link: LinkFacts(naming.link(link)) for area in network.every_area.values() for link in area.costs}
        return cls(network, naming, naming, links, syntax=syntax, warnings=list(warnings))

    def risks(self) -> dict[str, Risk]:
        found: dict[str, Risk] = defaultdict(lambda: Risk([], []))
        for link, facts in self.links.items():
            for name in facts.risks:
                found[name].links.append(link)
        for router, known in self.routers.items():
            for name in known.risks:
                found[name].routers.append(router)
        return dict(found)


class StatedNaming(Naming):
    """The names that the operator has stated, and `base`'s for the rest."""

    def __init__(self, base: Naming, routers: Mapping[str, RouterFacts], links: Mapping[LinkId, LinkFacts]) -> None:
        super().__init__((), {**base.routers, **{router: one.name for router, one in routers.items() if one.name}})
        self._base, self._links, self.separator = base, links, base.separator

    @property
    def lacks_addresses(self) -> bool:
        return self._base.lacks_addresses

    def interface(self, link: LinkId) -> str:
        facts = self._links.get(link)
        return facts.interface if facts and facts.interface else self._base.interface(link)

    def wire(self, links: Sequence[LinkId]) -> str:
        facts = self._links.get(links[0])
        return facts.name if facts and facts.name else super().wire(links)
