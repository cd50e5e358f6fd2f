"""One router and its areas as they were last read, and when they last changed."""

import math
from collections.abc import Callable, Mapping

from trimtab.control.scope import Scope, ScopedInterface, scoped_interfaces
from trimtab.control.topology_log import TopologyLog
from trimtab.measure.meter import Meter
from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.hops import gateway, neighbours
from trimtab.ospf.lsa import is_unnumbered
from trimtab.ospf.spf_delay import PROMPT, SpfDelay
from trimtab.router.view import Interface, RouterView
from trimtab.strategies.base import Note, Snapshot


def _neighbour_addresses(view: RouterView, interface: Interface) -> tuple[str, ...]:
    """An address for each neighbour on that interface. Over an unnumbered link it is another of the neighbour's."""
    area = view.network.areas[interface.area]
    hops = [hop for hop, _ in neighbours(area, view.router_id) if hop.address == interface.address]
    addresses = {hop.neighbour: gateway(area, view.router_id, hop) for hop in hops}
    for router, address in addresses.items():
        if is_unnumbered(address):
            addresses[router] = area.address_of(router) or router
    return tuple(addresses.values())


class RouterWatch:
    """Times are monotonic seconds. It restarts the `meter`'s means when a change of topology has outdated them."""

    def __init__(self, meter: Meter, scope: Scope) -> None:
        self.scope = scope
        self.view: RouterView | None = None
        self.interfaces: Mapping[str, ScopedInterface] = {}  # by name
        self.draining = False
        self.topology: dict[str, TopologyLog] = {}  # by area
        self.router_namers: dict[str, Callable[[str], str]] = {}  # by area: the latest `Snapshot.router_name`
        self.routes_due: float | None = None  # when the slowest router will have moved, if that is awaited
        self.seen_at = -math.inf  # when the router was last read
        self.moved_at = -math.inf  # when this agent last saw the topology change
        self.touched_at = -math.inf  # when a change last affected our own links, or the traffic on them
        self._meter = meter
        self._neighbour_cache: tuple[object, dict[str, tuple[str, ...]]] = (None, {})
        self._restarting: dict[str, str] = {}  # by area: the name of a router in graceful restart, or ""
        self._rerouted: dict[str, tuple[float, frozenset[str]]] = {}  # by area: when a change touched us, and whom else

    def see(self, view: RouterView, now: float) -> None:
        """Take in a view that has just been read, and note changes of topology."""
        self.seen_at = now
        if self.routes_due is not None and now >= self.routes_due:
            self.routes_due = None
            self._meter.routing_changed(now)
        if view is self.view:
            return
        areas = view.network.areas
        if self.topology.keys() != areas.keys():
            self.topology = {key: self.topology.get(key) or TopologyLog(area) for key, area in areas.items()}
            self.moved_at = self.touched_at = now if self.view else -math.inf
            self._meter.routing_changed(now)
        for area in areas.values():
            self._see_area(area, view.router_id, now)
        self.view = view
        self.interfaces = scoped_interfaces(view, self.scope)
        self.draining = any(view.router_id in area.draining for area in areas.values())

    def _see_area(self, area: Area, me: str, now: float) -> None:
        """Log a change of topology, and restart the measurements that it has outdated."""
        log = self.topology[area.id]
        earlier = log.latest
        change = log.see(area, now)
        if change is None:
            return
        self.moved_at = now
        if me in change.routers or me in change.originators:
            self.touched_at = now
        if me in change.routers:
            self._meter.routing_changed(now)
            self._rerouted[area.id] = (now, change.routers)
        elif change.links and not (earlier and earlier.links == change.links):
            # Relief upstream lets more through to us; but a far link that keeps flapping must not keep our means short.
            self._meter.restart_means(now)

    def hear(self, snapshot: Snapshot) -> None:
        """Take in what the peers' reports add: routers' names, graceful restarts, and routers that are slow to move."""
        area = snapshot.area.id
        self.router_namers[area] = snapshot.router_name
        self._restarting[area] = min(map(snapshot.router_name, snapshot.restarting), default="")
        changed_at, routers = self._rerouted.pop(area, (0.0, ()))
        if seconds := snapshot.seconds_to_move(routers):
            self.routes_due = max(changed_at + seconds, self.routes_due or -math.inf)

    @property
    def spf_delay(self) -> SpfDelay | None:
        """This router's own, unless it acts on an LSA at once."""
        return self.view.spf_delay if self.view and self.view.spf_delay.longest > PROMPT else None

    def until_next_lsa(self, now: float) -> float:
        """The seconds for which the router would keep a new cost to itself."""
        return max(0.0, self.view.next_lsa_at - now) if self.view else 0.0

    @property
    def seen_restarting(self) -> tuple[tuple[str, float], ...]:
        """This router and its neighbours, if in graceful restart, each with its grace period."""
        return tuple(sorted(self.view.grace_periods.items())) if self.view else ()

    @property
    def restart(self) -> Note | None:
        """Why no cost may change for a graceful restart. A cost in one area changes the summaries in the others."""
        names = [self._restarting.get(area) for area in self.topology]
        name = next(filter(None, [*names, *(router for router, _ in self.seen_restarting)]), None)
        return Note("restart", f"{name} is in graceful restart, which a new cost would end") if name else None

    def rescope(self, scope: Scope) -> None:
        self.scope = scope
        if self.view:
            self.interfaces = scoped_interfaces(self.view, scope)

    def neighbours(self) -> dict[str, tuple[str, ...]]:
        """The neighbours' addresses, by the name of each interface that is ours to manage."""
        cached_for, found = self._neighbour_cache
        if self.view and cached_for is not self.interfaces:
            found = {
                name: _neighbour_addresses(self.view, scoped.interface)
                for name, scoped in self.interfaces.items()
                if scoped.carries_transit and not scoped.barred
            }
            self._neighbour_cache = (self.interfaces, found)
        return found

    def multipoint(self) -> dict[str, dict[str, str]]:
        """By the name of each managed interface that serves several neighbours: their router ids, by address."""
        if not self.view:
            return {}
        found = {}
        for name, scoped in self.interfaces.items():
            area = self.view.network.areas.get(scoped.interface.area)
            if not area or scoped.barred:
                continue
            if ends := area.neighbours_on.get(LinkId(self.view.router_id, scoped.interface.address)):
                found[name] = {far.address: router for router, far in ends.items()}
        return found

    def cost(self, name: str) -> int:
        return self.interfaces[name].interface.cost

    def is_link(self, name: str, area: str) -> bool:
        scoped = self.interfaces.get(name)
        return scoped is not None and scoped.carries_transit and scoped.interface.area == area
