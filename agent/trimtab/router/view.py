"""What the loop knows of a router, wherever that router is."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple, Protocol

from trimtab.ospf.addresses import Addresses
from trimtab.ospf.graph import Network
from trimtab.ospf.spf_delay import SpfDelay
from trimtab.ospf.versions import Adjacency

# Linux allows nearly any name, but '?' and '|' mean something to a router's command line.
SAFE_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.@:+-]{0,31}")
LONGEST_GRACE = 1800  # seconds of a graceful restart, by RFC 3623
WHOLE_INTERFACE = ""
# An interface's `ip ospf cost` lines, by the address each names. No line means automatic.
CostLines = Mapping[str, int]


class Interface(NamedTuple):
    """One OSPF address on an interface that is up."""

    name: str
    address: str  # as in the router-LSA: the index if unnumbered
    area: str
    cost: int  # in force, whether configured or automatic


class RunningConfig(NamedTuple):
    """What the agent needs from a daemon's running config."""

    costs: Mapping[str, CostLines]  # by interface name
    tags: Mapping[str, tuple[str, ...]] = {}  # in the descriptions, by interface name
    maximum_paths: int | None = None  # the limit on equal-cost next hops, if one is set
    quick: frozenset[str] = frozenset()  # interfaces with BFD, or a dead interval of a few seconds
    hostname: str = ""
    life: str = ""  # changes when the daemon restarts; empty if unknown
    reference_bandwidth: int | None = None  # Mbit/s, for automatic costs; None if it is not shown
    automatic: Mapping[str, int] = {}  # by interface: the cost that it would have with no cost line, if that is known
    # By interface: the operator's cost, on a daemon that keeps it apart. Every line in `costs` is then an agent's.
    operators: Mapping[str, int] | None = None
    refusal: str = ""  # why no new cost can be set safely; one that is in force can still be taken back


class RouterView(NamedTuple):
    """One reading of a router: its LSDB, its interfaces and its config."""

    router_id: str
    network: Network
    interfaces: tuple[Interface, ...]
    config: RunningConfig
    spf_delay: SpfDelay = SpfDelay()
    grace_periods: Mapping[str, int] = {}  # seconds, by the id of each router that it knows to be in graceful restart
    next_lsa_at: float = -math.inf  # before this, a new cost would be held back for RFC 2328's MinLSInterval


class CostStore(Protocol):
    """A daemon's configured costs. Each method raises RouterError rather than give a doubtful answer."""

    def read_config(self) -> RunningConfig: ...

    def saved_costs(self) -> Mapping[str, CostLines] | None:
        """The costs that the daemon would start with; None if its files cannot be read."""

    def write_cost(self, name: str, address: str, cost: int | None) -> None:
        """Set one cost line, or remove it."""


class Ospf6(CostStore, Protocol):
    """What the agent needs of OSPFv3."""

    def adjacencies(self) -> Mapping[str, Counter[Adjacency]]:
        """By area."""

    def interface_costs(self) -> Mapping[str, int]:
        """The costs in force, by interface name."""


class Router(CostStore, Protocol):
    """An OSPF daemon."""

    @property
    def daemon(self) -> str | None:
        """Its name and version, once they are known."""

    def read(self, now: float, *, fresh: bool = False) -> RouterView:
        """The router now; the very same object while nothing has changed."""

    def learn(self, addresses: Addresses) -> None:
        """For the placeholders in its LSDB, if it has any."""
