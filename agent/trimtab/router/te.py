"""What carrying loads in traffic-engineering LSAs needs of a routing daemon."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, Protocol

from trimtab.ospf.graph import LinkId
from trimtab.router.finding import Finding


class Advertised(NamedTuple):
    """A link's max-bw, use-bw and res-bw, in bit/s."""

    most: float
    load: float | None
    capacity: float | None


class TeLsas(Protocol):
    """One router's access to them. Each method may raise RouterError."""

    def read(self) -> dict[LinkId, Advertised]:
        """Those of every router."""

    def advertise(self, values: Mapping[str, tuple[float, float]]) -> None:
        """Sets a load and a capacity in bit/s, by the interface's name."""

    def withdraw(self) -> None:
        """Takes those out of the running config."""

    def findings(self) -> Iterator[Finding]:
        """What the operator must still configure before they are flooded."""
