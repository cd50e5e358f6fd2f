"""Gives OSPFv3 each cost that OSPFv2 is given, while the two agree, so that IPv6 moves with IPv4."""

import math
from collections import Counter
from collections.abc import Callable

from trimtab.control.clock import Clock
from trimtab.control.costs.journal import Journal
from trimtab.control.costs.ledger import Ledger
from trimtab.control.history import History
from trimtab.control.router_watch import RouterWatch
from trimtab.errors import RouterError, StorageError
from trimtab.ospf.graph import Area, Network
from trimtab.ospf.versions import Adjacency, adjacencies_of
from trimtab.router.view import Interface, Ospf6, RouterView, RunningConfig

OSPF6_LABEL = "OSPFv3: "

_READ_EVERY = 10.0  # seconds, while nothing moves
_CATCH_UP = 8.0  # seconds for which the two may differ, since each change reaches one daemon first


def difference(
    area: Area, adjacencies: Counter[Adjacency] | None, router_name: Callable[[str], str] = str
) -> str | None:
    """One way in which OSPFv3's area is not OSPFv2's. Routers that have gone leave LSAs behind, which do not count."""
    if not adjacencies:
        return f"OSPFv3 has no link in area {area.id}"
    ours = adjacencies_of(area)
    theirs = Counter(
        {way: n for way, n in adjacencies.items() if way.router in area.graph or way.neighbour in area.graph}
    )
    if ours == theirs:
        return None
    only_ours = ours - theirs
    way = min(only_ours or theirs - ours)
    ends = f"from {router_name(way.router)} to {router_name(way.neighbour)}"
    if not only_ours:
        return f"only OSPFv3 has a link {ends}"
    for other in theirs:
        if (other.router, other.neighbour) == (way.router, way.neighbour) and other != way:
            return f"{ends}, OSPFv2 has cost {way.cost} and OSPFv3 {other.cost}"
    return f"only OSPFv2 has a link {ends}"


class DualStack:
    """Keeps OSPFv3's costs in step, through a ledger of their own. `differences` says by area why IPv6 is not moved."""

    def __init__(
        self, router: Ospf6, journal: Journal, ledger4: Ledger, watch: RouterWatch, history: History, clock: Clock
    ) -> None:
        self.ledger = Ledger(router, journal, history, clock, ledger4.limits, OSPF6_LABEL)
        self.ledger.follows = ledger4
        self.is_wanted = True  # else it only puts back what an earlier run left
        self.differences: dict[str, str] = {}
        self._router, self._ledger4, self._watch, self._history = router, ledger4, watch, history
        self._agreed_at: dict[str, float] = {}
        self._followed: set[str] = set()  # interfaces whose present OSPFv2 change has been given to OSPFv3 too
        self._network: Network | None = None
        self._read_due = self._catch_up_until = -math.inf

    def agrees(self, area: str) -> bool:
        """Whether the two protocols have the same topology and costs in that area, so that IPv6 is moved."""
        return self.is_wanted and area in self._agreed_at and area not in self.differences

    def read(self, now: float) -> None:
        """Compare the two protocols if that is due. Call once a poll, after ospfd has been read."""
        assert self._watch.view
        network = self._watch.view.network
        if network is not self._network:
            self._network, self._catch_up_until = network, now + _CATCH_UP
        if now < self._read_due and now >= self._catch_up_until:
            return
        self._read_due = now + _READ_EVERY
        try:
            self.ledger.look()
            adjacencies = self._router.adjacencies()
            namers = self._watch.router_namers
            found = {
                area.id: difference(area, adjacencies.get(area.id), namers.get(area.id, str))
                for area in network.areas.values()
            }
        except RouterError as error:
            self._history.error("router", f"{OSPF6_LABEL}{error}")
            found = dict.fromkeys(network.areas, f"OSPFv3 cannot be read: {error}")
        if not any(found.values()):
            self._catch_up_until = -math.inf
        self._agreed_at.update({area: now for area, why in found.items() if why is None})
        is_catching_up = now < self._catch_up_until
        self.differences = {
            area: why for area, why in found.items() if why and not (is_catching_up and self.agrees(area))
        }

    def follow(self, now: float) -> None:
        """Make at most one write, to bring an interface's OSPFv3 cost into line. Call after any write to ospfd."""
        ledger, ledger4 = self.ledger, self._ledger4
        ledger.limits = ledger4.limits
        wanted = self._wanted_costs(now)
        written = {name: entry.live[-1] for name, entry in ledger.in_force.items()}
        self._followed &= wanted.keys()
        due = [name for name in written if written[name] != wanted.get(name)]
        due += [name for name in wanted if name not in written and name not in ledger4.owed and self._may_begin(name)]
        if not due or now - ledger.written_at < ledger.limits.spacing:
            return
        name = due[0]
        try:
            self._write(name, wanted.get(name), now)
        except StorageError as error:
            self._history.error("storage", f"{OSPF6_LABEL}{error}", name)
        except RouterError as error:
            self._history.error("write", f"{OSPF6_LABEL}{error}", name)

    def _wanted_costs(self, now: float) -> dict[str, int]:
        """Our OSPFv2 costs, by interface name. Where the operator has set the OSPFv3 cost, ours is given up instead."""
        if not self.is_wanted:
            return {}
        ledger4 = self._ledger4
        wanted = {}
        for name, entry in ledger4.in_force.items():
            if self.ledger.held_for(name, now):
                ledger4.owe(name, "unmanaged", "the operator set its OSPFv3 cost")
            else:
                wanted[name] = entry.live[-1]
        return wanted

    def _may_begin(self, name: str) -> bool:
        """Also where ospf6d alone has lost our cost, by a reload or a restart, and the two differ for that reason."""
        scoped = self._watch.interfaces.get(name)
        return scoped is not None and (name in self._followed or self.agrees(scoped.interface.area))

    def _write(self, name: str, cost: int | None, now: float) -> None:
        """Set the interface's OSPFv3 cost, or put its baseline back if `cost` is None."""
        ledger, config = self.ledger, self._router.read_config()
        ledger.reconcile(config)  # the operator may have typed something since the last look
        present = self._router.interface_costs().get(name)
        if cost is None and name in ledger.in_force:
            baseline = ledger.in_force[name].baseline
            ledger.put_back(name)
            self._history.add("control", "ipv6", name, f"its OSPFv3 cost is {baseline} again")
        elif cost is not None and present is not None and present != cost and not ledger.held_for(name, now):
            interface = Interface(name, "", "", present)
            ledger.write(self._view_with(interface, config), interface, cost)
            self._followed.add(name)
            self._history.add("control", "ipv6", name, f"its OSPFv3 cost follows, from {present} to {cost}")

    def _view_with(self, interface: Interface, config: RunningConfig) -> RouterView:
        assert self._watch.view
        return self._watch.view._replace(interfaces=(interface,), config=config)
