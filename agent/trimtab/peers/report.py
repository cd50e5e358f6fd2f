"""What an agent tells the others in its area. Rates are bit/s."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, Protocol

from trimtab.measure.capacity.queue_delay import Lag
from trimtab.measure.discards import DiscardRate
from trimtab.measure.faults import Faults
from trimtab.measure.meter import Ipv6Part, Sample
from trimtab.measure.presence import Presence
from trimtab.measure.sensors import Bursts, Quality
from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.hops import Splits
from trimtab.ospf.spf_delay import SpfDelay

LIVE, DRY_RUN, PAUSED = "live", "dry-run", "paused"
WATCHED = "watched"  # the mode of a router that is polled by SNMP alone, and why its links are barred
RETRY = "retry"  # the reason in the news of `trimtab retry`, on which a planner forgets what has failed
OFF, AUTO, ALWAYS, SINGLE_PATH = SYMMETRIES = ("off", "auto", "always", "single-path")  # ever stricter
HANDSHAKE = "handshake"  # among the filters: a firewall that drops connections whose beginning it did not see
NO_IPV6 = Ipv6Part(0.0, 0.0)
SETTLED_SECONDS = 3.5  # of loads under one routing before they are planned on: four polls, less their jitter

# What a strategy has learned: it is kept on disk, and shown to the other agents.
Memory = Mapping[str, tuple[float, ...]]


class CapacityReport(NamedTuple):
    """How a link's capacity is known."""

    source: str
    nominal: float  # 0 if it has none
    proven: float  # it is known to carry this much; more is an experiment
    is_degraded: bool = False
    is_in_doubt: bool = False  # a queue has appeared, and the next few polls will tell what the link carries


class LinkReport(NamedTuple):
    """One interface, in the outward direction but for `received`, `arrived`, `lag` and the loss in `faults`."""

    address: str
    name: str
    capacity: float  # 0 if unknown
    smoothed: float
    recent: float
    sustained: float
    dropped: float
    received: float
    counts_drops: bool
    baseline: int
    # The costs that its owner's guard would take just now; the baseline alone if it is not to be changed.
    lowest: int
    highest: int
    barred: str = ""  # why it is out of bounds, if it is: pinned, override, paused...
    quality: Quality | None = None
    bursts: Bursts | None = None
    sent: Sample | None = None  # this and the rest are None in a report that was made from TE LSAs
    arrived: float | None = None  # received over the last poll
    lag: Lag | None = None  # of the neighbour's probes
    estimate: CapacityReport | None = None
    ipv6: Ipv6Part | None = None
    by_neighbour: tuple[tuple[str, float], ...] = ()  # on a multipoint interface: router id, and the load offered
    is_silent: bool = False  # its carrier and adjacency are up, but nothing gets through
    is_overdue: bool = False  # it may be silent, and its next hello will tell
    delay: float = 0.0  # seconds: half the round trip with empty queues; 0 if unknown
    offered: Sample | None = None  # `sent`, with what was dropped
    arrived_deviation: float = 0.0
    sent_presence: Presence | None = None
    arrived_presence: Presence | None = None
    faults: Faults = Faults()

    @property
    def utilization(self) -> float:
        """The recent load over the capacity, which must be known. It exceeds 1 on an overloaded link."""
        return self.recent / self.capacity

    @property
    def is_degraded(self) -> bool:
        return bool(self.estimate and self.estimate.is_degraded)


class Mark(NamedTuple):
    """One of the operator's tags on a link."""

    link: LinkId
    tag: str
    is_from_config: bool = False  # and not from the interface's description; the link may be any router's


class Usual(NamedTuple):
    """The cost of an area's typical link, and its capacity; 0 if that is unknown."""

    cost: int
    capacity: float


class Request(NamedTuple):
    """A planner asks a link's owner for one change, valid only on the routing that it was planned for."""

    router: str
    address: str
    cost: int
    digest: str
    reason: str
    text: str
    forecast: float  # the area's highest utilisation afterwards
    path_forecast: float | None = None  # the highest on the links that gain or lose traffic
    is_one_of_many: bool = False  # links elsewhere are hot or changing too, so only `path_forecast` can be checked
    is_across: bool = False  # it must be checked and judged in other areas too


class Advice(NamedTuple):
    """A cost that would help, on a router that is only watched. Setting it is left to the operator."""

    router: str
    address: str
    cost: int
    text: str


class ForecastQuery(NamedTuple):
    """A link's owner asks the router `forecaster` what each of these costs would do, under the routing `digest`."""

    forecaster: str
    address: str
    digest: str
    costs: tuple[int, ...]


class CostForecast(NamedTuple):
    """What one cost would do. Loads are shares of each link's capacity."""

    cost: int
    relief: float  # by how much the link's own load falls
    remaining: float  # the link's own load afterwards
    path_peak: float  # the highest load afterwards on the links that gain or lose traffic
    busiest: LinkId | None = None  # of the links that may gain traffic
    busiest_now: float = 0.0
    busiest_at_worst: float = 0.0  # afterwards, allowing for the forecast's error


class Forecast(NamedTuple):
    """The answer to the ForecastQuery about one link, valid only under the routing `digest`."""

    link: LinkId
    digest: str
    by_cost: tuple[CostForecast, ...]


class News(NamedTuple):
    """A recent line of an agent's history, so that any router's page can show the whole area's."""

    serial: int
    kind: str
    reason: str
    interface: str
    text: str
    old_cost: int
    new_cost: int


class Orders(NamedTuple):
    """A planner's split ratios for the routers that are to change theirs, valid only on that routing."""

    digest: str
    text: str
    clear: bool  # every router is to go back to equal splitting
    splits: Mapping[str, Splits]  # by router; a destination with no shares goes back to equal splitting


class Avoidance(NamedTuple):
    """A path that lost traffic when a change sent some that way. No agent sends it more for `seconds`."""

    interface: str  # whose cost was changed
    links: tuple[LinkId, ...]
    cause: str  # by the kernel's discard counters; empty if they named none
    text: str
    seconds: float


class Pair(NamedTuple):
    """Both ends of a link are to change as one. The owner of `link` asks, and the far end answers that it is ready."""

    link: LinkId
    cost: int
    far: LinkId
    far_cost: int
    reason: str
    text: str
    is_ready: bool = False


class EdgeLoad(NamedTuple):
    """What enters and leaves the area at one router, by all its interfaces but the area's links."""

    entering: float = 0.0  # these three are recent means
    leaving: float = 0.0  # offered, so it includes what is dropped
    dropped: float = 0.0
    arrived: Sample | None = None  # of what enters
    delivered: Sample | None = None  # of what leaves and is not dropped
    ipv6: Ipv6Part | None = None
    sent_presence: Presence | None = None
    arrived_presence: Presence | None = None


class Abilities(NamedTuple):
    """What an agent can do just now."""

    can_plan: bool = False
    can_split: bool = False
    takes_probes: bool = False
    moves_exits: bool = False
    moves_ipv6: bool = False  # it sets OSPFv3's costs too, and they agree with OSPFv2's


class Restrictions(NamedTuple):
    """What every change in the area must respect. It still holds if the router's agent falls silent."""

    symmetry: str = ""  # its guard's setting; empty from an agent that cannot follow another's change
    filters: tuple[str, ...] = ()  # the causes for which it may discard traffic whose replies take another path
    avoided: tuple[Avoidance, ...] = ()
    marks: tuple[Mark, ...] = ()
    restarting: tuple[tuple[str, float], ...] = ()  # routers seen in graceful restart, and the most seconds left
    spf_delay: SpfDelay | None = None  # None if the router acts on an LSA at once

    def after(self, seconds: float) -> "Restrictions":
        """What is left of them that much later."""
        avoided = (path._replace(seconds=path.seconds - seconds) for path in self.avoided if path.seconds > seconds)
        restarting = ((router, left - seconds) for router, left in self.restarting if left > seconds)
        return self._replace(avoided=tuple(avoided), restarting=tuple(restarting))


class Turn(NamedTuple):
    """Where the router's own change stands, so that those which touch the same links come one at a time."""

    claim: float = 0.0  # above zero while it waits its turn to make a change; the highest goes first
    on_trial: bool = False  # it has made a change and is watching the outcome
    change: tuple[str, int, int] | None = None  # that it claims or has on trial: the address, old cost and new cost
    pair: Pair | None = None
    awaits_approval: bool = False


class Planning(NamedTuple):
    """What one agent's strategy tells the others'."""

    request: Request | None = None
    more_requests: tuple[Request, ...] = ()  # that touch no link in common with `request`, or with each other
    orders: Orders | None = None
    advice: tuple[Advice, ...] = ()
    queries: tuple[ForecastQuery, ...] = ()
    forecasts: tuple[Forecast, ...] = ()
    remark: str = ""  # a planner's word on the area, so that a hot link's owner can pass it on
    memory: Memory = MappingProxyType({})


class AreaSummary(NamedTuple):
    """What an agent that hears the whole area tells those that do not."""

    reporting: int = 0  # how many routers report
    symmetry: str = ""  # the strictest that they call for
    restarting: tuple[str, ...] = ()  # the routers that any of them has seen in graceful restart
    marks: tuple[Mark, ...] = ()  # those in the others' configs
    usual: Usual | None = None


PAUSE, RESTORE, LIFTED = 1, 2, 3  # of a stop; of two with one serial, the higher holds


class Stop(NamedTuple):
    """The latest `pause --all` or `restore --all` that was run on one router."""

    router: str
    serial: int
    level: int
    name: str

    def __str__(self) -> str:
        return f"'trimtab {'restore' if self.level == RESTORE else 'pause'} --all' on {self.name or self.router}"


class Report(NamedTuple):
    """One router's state in one area, at one poll."""

    router: str
    area: str
    mode: str
    strategy: str
    digest: str  # of the routing that the recent loads were measured under...
    measured_for: float  # ...and for how many seconds
    interval: float  # between reports
    links: tuple[LinkReport, ...]
    edge: EdgeLoad = EdgeLoad()
    abilities: Abilities = Abilities()
    restrictions: Restrictions = Restrictions()
    turn: Turn = Turn()
    planning: Planning = Planning()
    summary: AreaSummary = AreaSummary()
    name: str = ""  # the router's host name
    splits: Splits = MappingProxyType({})  # in force
    mix: Mapping[str, float] = MappingProxyType({})  # packets forwarded a second, by category
    discards: Mapping[str, DiscardRate] = MappingProxyType({})  # by cause
    news: tuple[News, ...] = ()
    by_proxy: bool = False  # its agent runs elsewhere, so reports for it go to where this one came from
    proxied_with: tuple[str, ...] = ()  # the other routers that its controller speaks for
    every: float = 0.0  # seconds between its reports to this agent, which fills this in; 0 if at every poll
    other_areas: tuple[str, ...] = ()  # of a border router: those whose LSDB its agent gives to any that asks
    is_guest: bool = False  # the router is not in this area, and only looks at it or plans for it
    stops: tuple[Stop, ...] = ()
    unaddressed: int = 0  # the area's links whose addresses its agent does not know


class Letter(NamedTuple):
    """Bytes for one agent alone, from another with which it exchanges reports in that area."""

    area: str
    sender: str
    body: bytes


def lifetime(interval: float) -> float:
    """For how many seconds a report stands. Reports cross the links that are dropping, so four may go missing."""
    return 5.5 * interval


class Peers(Protocol):
    """How an agent exchanges reports. Each poll calls `receive`, then `heard`, then `send`."""

    def receive(self, me: str, areas: Mapping[str, Area], now: float) -> None: ...

    def heard(self, area: str) -> Mapping[str, Report]:
        """The other routers' reports that still stand, by router id."""

    def send(self, reports: Sequence[Report], now: float) -> None: ...

    def post(self, area: str, router: str, letter: bytes) -> None:
        """Sends that router's agent one packet with the next reports. It may be lost."""

    def letters(self) -> Sequence[Letter]:
        """Those that have come since the last call."""


class NoPeers:
    """For an agent with no key, which hears nobody and opens no socket."""

    def receive(self, me: str, areas: Mapping[str, Area], now: float) -> None:
        pass

    def heard(self, area: str) -> Mapping[str, Report]:
        return {}

    def send(self, reports: Sequence[Report], now: float) -> None:
        pass

    def post(self, area: str, router: str, letter: bytes) -> None:
        pass

    def letters(self) -> Sequence[Letter]:
        return ()
