"""The scenario file: its tables as frozen dataclasses, their checks, and loading. docs/simulator.md lists the keys."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from ipaddress import IPv4Network
from typing import Any

from trimtab import settings, units
from trimtab.errors import InputError, printable
from trimtab.measure.sensors import CATEGORIES, MIXED
from trimtab.ospf.lsa import BACKBONE, MAX_COST, to_area, to_dotted, to_int
from trimtab.settings import REQUIRED, setting
from trimtab.shipped import find, shipped

# Routers and links are numbered in one octet of their addresses, so both limits must stay under 255.
MOST_ROUTERS = 100
MOST_LINKS = 250
MOST_WEB_RATE = 500e6  # bit/s for each [[traffic]]; one process makes its downloads

UDP, WEB, GREEDY = TRAFFIC_KINDS = ("udp", "web", "greedy")
HOSTS, ROUTERS, VXLAN = CARRIERS = ("hosts", "routers", "vxlan")
INTERNET = "internet"  # as one end of traffic: beyond the nearest exit
NORMAL, STUB, TOTALLY_STUBBY, NSSA = AREA_KINDS = ("normal", "stub", "totally-stubby", "nssa")
_USUAL_FLOWS = {UDP: 100, WEB: 100, GREEDY: 4}  # by kind of traffic, when `flows` is not given

# Seconds of its rate that a link's queue holds, when `queue` is not given.
_TCP_QUEUE = 0.06
_UDP_QUEUE = 0.2  # longer, since iperf3 sends a packet on every flow at once

_MOST_SYSCTL_DOTS = 8  # bounds the nesting of tables

_router = settings.matching(r"[A-Za-z][A-Za-z0-9]{0,7}", "a router's name: a letter, then up to 7 letters or digits")


def _area(value: Any) -> str:
    """An area's id in dotted form, from that form or from a number."""
    if type(value) is int:
        return to_dotted(settings.whole(0, 2**32 - 1)(value))
    return to_area(settings.text(value))


def _prefix(value: Any) -> str:
    return str(IPv4Network(settings.text(value)))


def _texts(value: Any) -> dict[str, str]:
    return {name: settings.text(lines) for name, lines in settings.table(value).items()}


def _sysctls(value: Any) -> dict[str, dict[str, str]]:
    return {router: _sysctl_table(table) for router, table in settings.table(value).items()}


def _sysctl_table(table: Any, prefix: str = "") -> dict[str, str]:
    """TOML reads an unquoted net.ipv4.ip_forward as nested tables; join the name up again."""
    found = {}
    for key, item in settings.table(table).items():
        name = prefix + key
        if isinstance(item, dict) and name.count(".") < _MOST_SYSCTL_DOTS:
            found.update(_sysctl_table(item, f"{name}."))
        # Only these belong to a network namespace; any other would change the machine itself.
        elif not re.fullmatch(r"net\.(ipv4|ipv6|netfilter)(\.[\w-]+)+", name, re.ASCII):
            raise ValueError(f"{printable(name, 60)} must begin with net.ipv4, net.ipv6 or net.netfilter")
        elif type(item) not in (int, str) or not re.fullmatch(r"[\w -]+", str(item), re.ASCII):
            raise ValueError(f"{printable(name, 60)} must be a whole number, or plain words in quotes")
        else:
            found[name] = str(item)
    return found


@dataclass(frozen=True)
class Link:
    """A wire or a LAN. Its rate is bit/s, and its times are seconds."""

    between: tuple[str, ...] = setting(REQUIRED, settings.list_of(_router))  # three or more make a LAN
    rate: float = setting(100e6, units.parse_rate)
    cost: tuple[int, ...] = setting((), settings.list_of(settings.whole(1, MAX_COST)))  # none is automatic
    area: str = setting(BACKBONE, _area)
    unnumbered: bool = setting(False, settings.flag)
    delay: float = setting(0.0, settings.seconds(0, 2))  # each way
    loss: float = setting(0.0, settings.share(0, 0.5))
    queue: float | None = setting(None, settings.seconds(0.005, 2))
    radio: bool = setting(False, settings.flag)  # its queue and its rate are hidden from the routers
    rate_is_configured: bool = setting(True, settings.flag)  # in the agents' [capacity], for a radio
    tunnel: bool = setting(False, settings.flag)  # OSPF runs in VXLAN over the wire
    multipoint: bool = setting(False, settings.flag)  # the first router is the hub, and the others reach only it
    broadcast: bool = setting(False, settings.flag)  # OSPF's network type is left as on Ethernet, as a LAN's always is

    def __post_init__(self) -> None:
        if len(set(self.between)) != len(self.between) or len(self.between) < 2:
            raise ValueError("between must name two or more different routers")
        if len(self.cost) not in (0, 1, len(self.between)):
            raise ValueError("cost must be one number, or one for each router")
        borrows_router_id = self.unnumbered and not self.multipoint
        if self.is_lan and (borrows_router_id or self.delay):
            raise ValueError("unnumbered and delay are only for links between two routers")
        if self.radio and (self.is_lan or self.delay):
            raise ValueError("radio is only for a link between two routers, with no delay")
        if self.tunnel and (self.is_lan or self.delay):
            raise ValueError("tunnel is only for a link between two routers, with no delay")
        if self.broadcast and (self.unnumbered or self.multipoint):
            raise ValueError("broadcast is not for an unnumbered or multipoint link")
        if self.multipoint and not self.is_lan:
            raise ValueError("multipoint needs a hub and two or more other routers")

    @property
    def is_lan(self) -> bool:
        return len(self.between) > 2

    @property
    def is_broadcast(self) -> bool:
        return self.broadcast or (self.is_lan and not self.multipoint)

    def cost_at(self, router: str) -> int | None:
        """The cost of that router's interface. None means automatic."""
        if not self.cost:
            return None
        if len(self.cost) == 1:
            return self.cost[0]
        return self.cost[self.between.index(router)]


@dataclass(frozen=True)
class AreaSettings:
    """What an area's border routers tell it and tell of it."""

    id: str = setting(REQUIRED, _area)
    kind: str = setting(NORMAL, settings.one_of(*AREA_KINDS))
    ranges: tuple[str, ...] = setting((), settings.list_of(_prefix))
    range_cost: int | None = setting(None, settings.whole(1, MAX_COST))

    def __post_init__(self) -> None:
        if self.id == BACKBONE and self.kind != NORMAL:
            raise ValueError(f"the backbone cannot be {self.kind}")


@dataclass(frozen=True)
class Traffic:
    """Data that flows from the hosts behind one router to those behind another. Rates are bit/s, times seconds.

    From `start` its rate climbs evenly for `rise`, stays at `rate` for `lasts`, and sinks to nothing during `fall`.
    """

    source: str = setting(REQUIRED, _router, key="from")
    target: str = setting(REQUIRED, _router, key="to")
    rate: float = setting(0.0, units.parse_rate)  # on the wire, headers and all
    flows: int = setting(0, settings.whole(1, 128))  # by default, as usual for its kind
    category: str = setting(MIXED, settings.one_of(MIXED, *CATEGORIES))
    start: float = setting(0.0, settings.seconds())
    rise: float = setting(0.0, settings.seconds())
    lasts: float = setting(math.inf, settings.seconds())
    fall: float = setting(0.0, settings.seconds())
    kind: str = setting(UDP, settings.one_of(*TRAFFIC_KINDS))
    congestion_control: str = setting("cubic", settings.one_of("cubic", "bbr"))
    carried_by: str = setting(HOSTS, settings.one_of(*CARRIERS))
    ipv6: bool = setting(False, settings.flag)

    @property
    def is_steady(self) -> bool:
        return not self.start and not self.rise and self.lasts == math.inf

    def rate_at(self, seconds: float) -> float:
        """The bit/s at that time. Greedy flows have no rate of their own, and count as 1 bit/s while they run."""
        rate = self.rate or 1.0
        since_start = seconds - self.start
        if since_start < 0:
            return 0.0
        if since_start < self.rise:
            return rate * since_start / self.rise
        into_fall = since_start - self.rise - self.lasts
        if into_fall < 0:
            return rate
        if into_fall < self.fall:
            return rate * (1 - into_fall / self.fall)
        return 0.0

    def __post_init__(self) -> None:
        if self.source == self.target:
            raise ValueError("from and to must differ")
        if self.kind == GREEDY and self.rate:
            raise ValueError("rate is not for greedy flows, which take what they can get; set flows")
        if self.kind != GREEDY and not self.rate:
            raise ValueError('rate is missing; give one such as "10Mbit"')
        if self.kind == WEB and self.rate > MOST_WEB_RATE:
            raise ValueError(f"rate must be at most {units.format_rate(MOST_WEB_RATE)} for web traffic")
        if self.kind != UDP and self.category != MIXED:
            raise ValueError("category is only for udp traffic")
        if self.ipv6 and (self.carried_by != HOSTS or INTERNET in (self.source, self.target)):
            raise ValueError("ipv6 is only for traffic between hosts")
        if INTERNET in (self.source, self.target) and (self.kind == UDP or self.carried_by != HOSTS):
            raise ValueError(f"traffic to or from the {INTERNET} must be web or greedy, and carried by hosts")
        object.__setattr__(self, "flows", self.flows or _USUAL_FLOWS[self.kind])


@dataclass(frozen=True)
class Fade:
    """The radio between two routers carries only `rate` bit/s each way, for a time in seconds."""

    between: tuple[str, ...] = setting(REQUIRED, settings.list_of(_router))
    rate: float = setting(REQUIRED, units.parse_rate)
    start: float = setting(0.0, settings.seconds())
    lasts: float = setting(math.inf, settings.seconds())
    nth: int | None = setting(None, settings.whole(1, MOST_LINKS))  # of parallel radios; by default, all of them

    def radios(self, links: Iterable[Link]) -> list[Link]:
        parallel = [link for link in links if link.radio and set(link.between) == set(self.between)]
        return parallel[self.nth - 1 : self.nth] if self.nth else parallel


@dataclass(frozen=True)
class Failure:
    """In the simulator, the link or router with this label is down from `start` for `lasts`, in seconds."""

    link: str = setting(REQUIRED, settings.text)
    start: float = setting(REQUIRED, settings.seconds())
    lasts: float = setting(math.inf, settings.seconds())
    keeps_carrier: bool = setting(False, settings.flag)  # so that OSPF notices only when its dead interval ends
    loss: float | None = setting(None, settings.share(0, 0.5))  # it stays up, and only loses this share of packets


@dataclass(frozen=True)
class Conditions:
    """The [simulation] table, which the lab ignores. Times are seconds, rates bit/s, and `buffer` is bytes."""

    duration: float | None = setting(None, settings.seconds(1, 90 * 86400))
    poll: float | None = setting(None, settings.seconds(0.1, 300))
    agents_from: float = setting(0.0, settings.seconds())
    counter_noise: float = setting(0.01, settings.share(0, 0.5))
    counter_refresh: float | None = setting(None, settings.seconds(0.1, 60))
    report_loss: float = setting(0.02, settings.share())
    report_lateness: float = setting(0.1, settings.share())
    without_agent: tuple[str, ...] = setting((), settings.list_of(settings.text))
    without_drop_counters: tuple[str, ...] = setting((), settings.list_of(settings.text))
    without_numpy: tuple[str, ...] = setting((), settings.list_of(settings.text))
    background: float = setting(0.0, units.parse_rate)
    demand_noise: float = setting(0.0, settings.number(0, 3))
    burstiness: float = setting(0.1, settings.share(0, 3))
    hurst: float = setting(0.7, settings.number(0.5, 0.95))
    buffer: float | None = setting(None, units.parse_bytes)
    diurnal: bool = setting(False, settings.flag)
    failure_chance: float = setting(0.0, settings.share())
    failure: tuple[Failure, ...] = settings.sections(Failure)
    senders: str = setting("given", settings.one_of("given", "cubic", "bbr"))  # the last two make all traffic web


@dataclass(frozen=True)
class Scenario:
    """A small network with its traffic, which both the simulator and the lab can run."""

    description: str = setting("", settings.text)
    link: tuple[Link, ...] = settings.sections(Link)
    links_of: str = setting("", settings.text)  # a shipped scenario, in place of `link`
    area: tuple[AreaSettings, ...] = settings.sections(AreaSettings)
    traffic: tuple[Traffic, ...] = settings.sections(Traffic)
    without_agent: tuple[str, ...] = setting((), settings.list_of(_router))
    frr: dict[str, str] = setting({}, _texts)  # more configuration, by router
    patience: float = setting(60.0, settings.seconds(5, 600))  # seconds that `lab run` waits for relief under UDP
    simulation: Conditions = settings.section(Conditions)
    sysctl: dict[str, dict[str, str]] = setting({}, _sysctls)  # by router
    firewall: tuple[str, ...] = setting((), settings.list_of(_router))  # routers that keep connection state
    fade: tuple[Fade, ...] = settings.sections(Fade)
    exits: tuple[str, ...] = setting((), settings.list_of(_router))  # routers that announce a default route, with NAT
    guard: dict[str, Any] = setting({}, settings.table)  # laid over the policy's table
    manage_ipv6: bool = setting(False, settings.flag)  # the agents' router.ipv6
    ospf6_area_numbers: bool = setting(False, settings.flag)  # `ipv6 ospf6 area 0`, in place of 0.0.0.0
    bird: tuple[str, ...] = setting((), settings.list_of(_router))  # routers that run BIRD in the lab
    frr_defaults: bool = setting(False, settings.flag)  # OSPF's own timers, and broadcast on every link that can be

    def __post_init__(self) -> None:
        if self.frr_defaults:
            links = (replace(link, broadcast=not (link.unnumbered or link.multipoint)) for link in self.link)
            object.__setattr__(self, "link", tuple(links))
        if not 1 <= len(self.link) <= MOST_LINKS or len(self.routers) > MOST_ROUTERS:
            raise ValueError(f"needs 1 to {MOST_LINKS} [[link]] tables, joining at most {MOST_ROUTERS} routers")
        self._check_router_names()
        for name in self.bird:
            self._check_bird(name)
        for fade in self.fade:
            if not fade.radios(self.link):
                raise ValueError(f"a fade needs a link with radio = true between {' and '.join(fade.between)}")
        self._check_connected()

    def _check_router_names(self) -> None:
        ends = [end for traffic in self.traffic for end in (traffic.source, traffic.target)]
        if INTERNET in self.routers or (INTERNET in ends and not self.exits):
            raise ValueError(f"'{INTERNET}' is no router; it is one end of traffic, in a scenario with exits")
        named = [*self.without_agent, *self.frr, *self.sysctl, *self.firewall, *self.exits, *self.bird]
        named += [end for end in ends if end != INTERNET]
        for name in named:
            if name not in self.routers:
                raise ValueError(f"no link joins a router '{printable(name)}'; there are {', '.join(self.routers)}")

    def _check_bird(self, name: str) -> None:
        if name in self.frr:
            raise ValueError(f"{name} runs BIRD, so frr.{name} would have no effect")
        if any(area.id in self.areas_of(name) for area in self.area):
            raise ValueError(f"{name} runs BIRD, to which the lab cannot apply an [[area]] table")
        # BIRD needs a peer address on an unnumbered link, and does not hear FRR's multicast hellos on a multipoint one.
        if any(name in link.between and (link.unnumbered or link.multipoint) for link in self.link):
            raise ValueError(f"{name} runs BIRD, which the lab cannot put on an unnumbered or multipoint link")

    def _check_connected(self) -> None:
        reached: set[str] = set()
        frontier = {self.routers[0]}
        while frontier:
            reached |= frontier
            touching = [link for link in self.link if frontier.intersection(link.between)]
            frontier = {router for link in touching for router in link.between} - reached
        apart = sorted(set(self.routers) - reached)
        if apart:
            raise ValueError(f"no path joins {apart[0]} to {self.routers[0]}")

    @property
    def routers_in_words(self) -> str:
        birds = len(set(self.bird))
        if not birds:
            return f"{len(self.routers)} FRR routers"
        return f"{len(self.routers)} routers, {birds} of them with BIRD"

    @property
    def is_steady(self) -> bool:
        """Whether the traffic is constant, and the conditions add no failures, background traffic or late start."""
        conditions = self.simulation
        is_disturbed = (
            conditions.diurnal
            or conditions.failure
            or conditions.failure_chance
            or conditions.agents_from
            or conditions.background
        )
        return not is_disturbed and all(traffic.is_steady for traffic in self.traffic)

    @property
    def has_tcp(self) -> bool:
        return any(traffic.kind != UDP for traffic in self.traffic)

    @property
    def has_ipv6(self) -> bool:
        return self.manage_ipv6 or any(traffic.ipv6 for traffic in self.traffic)

    @cached_property
    def routers_with_hosts(self) -> list[str]:
        """Those where some traffic starts or ends on hosts."""
        ends = {end for t in self.traffic if t.carried_by == HOSTS for end in (t.source, t.target)}
        return sorted(ends - {INTERNET})

    def areas_of(self, router: str) -> list[str]:
        """Its hosts and its loopback are in the first."""
        return sorted({link.area for link in self.link if router in link.between}, key=to_int)

    def has_strict_rp_filter(self, router: str, interface: str) -> bool:
        """Linux applies the higher of the interface's mode and that of `all`; 1 is strict, and 2 is loose."""
        values = self.sysctl.get(router, {})
        modes = (values.get(f"net.ipv4.conf.{scope}.rp_filter", "0") for scope in ("all", interface))
        return max(modes) == "1"

    def rate_of(self, link: Link, seconds: float) -> float:
        """The link's true bit/s at that time. Of several fades, the deepest counts."""
        rate = link.rate
        for fade in self.fade:
            is_hit = any(link is radio for radio in fade.radios(self.link))  # parallel links may be equal
            if is_hit and fade.start <= seconds < fade.start + fade.lasts:
                rate = min(rate, fade.rate)
        return rate

    @property
    def fade_times(self) -> list[float]:
        """When some radio's rate may change, after the start."""
        return sorted({at for fade in self.fade for at in (fade.start, fade.start + fade.lasts)} - {0.0, math.inf})

    def queue_of(self, link: Link) -> float:
        """The seconds of its rate that the link's queue holds in the lab."""
        if link.queue:
            return link.queue
        return _TCP_QUEUE if self.has_tcp else _UDP_QUEUE

    @cached_property
    def routers(self) -> list[str]:
        """The names of all routers on the links, sorted. A router's place here gives its addresses."""
        return sorted({router for link in self.link for router in link.between})


def shipped_scenarios() -> list[str]:
    return list(shipped("scenarios"))


def load_scenario(name: str) -> Scenario:
    """A shipped scenario by its name, or any other by the path of its file."""
    path = find("scenario", shipped("scenarios"), name)
    table = settings.read_toml(path)
    if "links_of" in table and "link" not in table:
        if table["links_of"] not in shipped_scenarios():
            raise InputError(f"{path}: links_of must be one of {', '.join(shipped_scenarios())}")
        return settings.build(Scenario, table, path, base=Scenario(link=load_scenario(table["links_of"]).link))
    return settings.build(Scenario, table, path)
