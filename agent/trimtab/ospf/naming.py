"""What routers and links are called in output, where the input has names of its own or no addresses."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.lsa import is_placeholder

NO_ADDRESSES = (
    "BIRD lists no interface addresses, so each neighbour is taken to have a link of its own, "
    "even on a multipoint interface, and parallel links are paired by cost"
)


class Naming:
    """A router goes by its name or else its id; an interface by its address, or else by its neighbour, as in to-R2."""

    separator = ":"

    def __init__(self, areas: Iterable[Area], routers: Mapping[str, str] | None = None) -> None:
        self.routers = routers or {}
        self._interfaces: dict[LinkId, str] = {}
        parallel: Counter[tuple[str, str]] = Counter()
        for area in areas:
            unaddressed = (edge for edge in area.edges if is_placeholder(edge.address))
            for edge in sorted(unaddressed, key=lambda edge: (edge.cost, edge.address)):
                lan = area.lans.get(edge.target)
                far = self.destination(lan.prefix) if lan else self.router(edge.target)
                parallel[edge.source, far] += 1
                self._interfaces[edge.link] = interface_to(far, parallel[edge.source, far])

    @property
    def lacks_addresses(self) -> bool:
        """Whether the input gave no interface addresses, as with BIRD's output and topology files."""
        return bool(self._interfaces)

    def router(self, router: str) -> str:
        return self.routers.get(router, router)

    def destination(self, prefix: str) -> str:
        """A topology file has no prefixes, so the /32 that stands for a router goes by that router's name."""
        return self.routers.get(prefix.removesuffix("/32"), prefix)

    def interface(self, link: LinkId) -> str:
        return self._interfaces.get(link, link.address)

    def link(self, link: LinkId) -> str:
        """As ROUTER:INTERFACE, the form that the command line takes."""
        return f"{self.router(link.router)}{self.separator}{self.interface(link)}"

    def wire(self, links: Sequence[LinkId]) -> str:
        """The ends of one link, with dashes between them. One that is named by its neighbour tells both."""
        is_telling = self.interface(links[0]).startswith("to-") and is_placeholder(links[0].address)
        return " - ".join(map(self.link, links[:1] if is_telling else links))


def interface_to(neighbour: str, place: int) -> str:
    """`place` counts parallel links from 1, the cheapest first."""
    return f"to-{neighbour}" if place == 1 else f"to-{neighbour}#{place}"
