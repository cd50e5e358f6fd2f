"""Steers through routing tables of our own, and lets go the moment the kernel's routes or links change."""

import socket
import struct
import threading
from collections.abc import Mapping
from contextlib import closing, suppress

from trimtab.measure.netlink import messages
from trimtab.overlay import buckets, lease, rules
from trimtab.overlay.base import ALL_TRAFFIC, Lanes, SplitsByLane
from trimtab.overlay.fib import (
    DELETE_NEXT_HOP,
    DELETE_ROUTE,
    DELETE_RULE,
    MAIN,
    NEW_NEXT_HOP,
    NEW_ROUTE,
    NEW_RULE,
    OSPF_PROTOCOLS,
    Fib,
    NextHop,
    Route,
    next_hop_id,
    parse_route,
    parse_rule,
)
from trimtab.overlay.plan import best_routes, lies_within, wanted_routes
from trimtab.router.view import RouterView

TABLES = range(9734, 9742)  # one for each lane; a table's number is also its packets' mark

_EVENTS = 0x1 | 0x40 | 0x80 | 1 << 31  # links, IPv4 routes, IPv4 rules and next-hop objects
_FEWEST_MARKED = 50  # packets
_MARKED = "at the last try most packets already had a firewall mark, as mwan3 gives them, and those cannot be split"
_RENEW_AFTER = lease.SECONDS / 3


def remove_leftovers() -> None:
    """Whatever a killed agent left is inert by now, but still there."""
    with suppress(OSError), closing(Fib()) as fib:
        _remove(fib)


def _remove(fib: Fib) -> None:
    # The rules go first: that needs no other program, and ends the steering.
    if ours := [rule for rule in fib.rules() if rule.table in TABLES]:
        for rule in ours:
            fib.delete_rule(rule)
        for route in [route for route in fib.routes() if route.table in TABLES]:
            fib.delete_route(route.table, route.prefix)
        lease.end()


class KernelOverlay:
    def __init__(self) -> None:
        self.lanes: Lanes = {}
        self._fib = Fib()
        self._lock = threading.Lock()
        self._problem: str | None = None
        self._tried = self._disturbed = False
        self._steering: SplitsByLane = {}
        self._routes: dict[int, dict[str, list[NextHop]]] = {}  # buckets, by table and prefix
        self._renewed_at = 0.0
        self._next_hop_ids: set[int] = set()  # of the main table's routes
        self._is_outmarked = False  # when we last steered

    def problem(self) -> str | None:
        if not self._tried:
            self._tried = True
            try:
                lease.rehearse()
                events = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
                events.bind((0, _EVENTS))
                threading.Thread(target=self._watch, args=[events], name="routes", daemon=True).start()
            except OSError as error:
                self._problem = f"steering needs nftables and CAP_NET_ADMIN ({error})"
        return self._problem

    def obstacle(self) -> str | None:
        """Why traffic may pass our routes by, though they can be laid."""
        if self._is_outmarked:
            return _MARKED
        with self._lock:
            found = self._fib.rules()
        if marked := rules.by_mark(found, TABLES):
            return f"ip rule {marked[0]} routes by firewall mark, as mwan3 does, and packets with a mark are not split"
        return rules.obstacle(found, TABLES)

    def steer(self, view: RouterView, steering: SplitsByLane, now: float) -> bool:
        with self._lock:
            if self._disturbed or (self._steering and now - self._renewed_at >= lease.SECONDS):
                self._clear()
                self._disturbed = False
                return False
            is_new = steering.keys() != self._steering.keys()
            if steering != self._steering:
                self._install(view, steering)
            if is_new or now - self._renewed_at >= _RENEW_AFTER:
                if not is_new:
                    self._mind_foreign_marks()
                matches = {match: self._table(lane) for lane, each in self.lanes.items() for match in each}
                lease.renew({**matches, "": TABLES[0]})
                self._renewed_at = now
            return True

    def withdraw(self) -> None:
        with self._lock:
            self._clear()
            self._disturbed = False

    def _mind_foreign_marks(self) -> None:
        """The planner must not count on ratios that most of the traffic passes by."""
        counts = lease.mark_counts()
        if sum(counts) >= _FEWEST_MARKED:
            self._is_outmarked = counts.foreign > counts.ours
            if self._is_outmarked:
                raise OSError(_MARKED)

    def _table(self, lane: str) -> int:
        return TABLES[[ALL_TRAFFIC, *self.lanes].index(lane)]

    def _install(self, view: RouterView, steering: SplitsByLane) -> None:
        main = best_routes([route for route in self._fib.routes() if route.table == MAIN])
        wanted = {self._table(lane): wanted_routes(view, by_area, main) for lane, by_area in steering.items()}
        self._steering = steering
        self._next_hop_ids = {route.next_hop_id for route in main.values()}
        for table in {*wanted, *self._routes}:
            if table not in self._routes:
                self._routes[table] = {}
                for rule in rules.places([rule for rule in self._fib.rules() if rule.table not in TABLES]):
                    self._fib.add_rule_before(rule, table)
            installed, routes = self._routes[table], wanted.get(table, {})
            for prefix, shares in routes.items():  # those that pass on come first, so nothing is ever shadowed
                before = installed.get(prefix) or (buckets.evenly(_like(main[prefix], shares)) if shares else [])
                after = buckets.reassign(before, shares) if shares else []
                if installed.get(prefix) != after:
                    self._fib.set_route(table, prefix, buckets.runs(after))
                    installed[prefix] = after
            for prefix in sorted(installed.keys() - routes.keys(), key=lambda prefix: not installed[prefix]):
                self._fib.delete_route(table, prefix)
                del installed[prefix]

    def _clear(self) -> None:
        was_steering, self._steering, self._routes = self._routes, {}, {}
        if was_steering:
            with suppress(OSError):  # failing that, the lease runs out
                _remove(self._fib)

    def _watch(self, events: socket.socket) -> None:
        while True:
            try:
                news = list(messages(events.recv(65536)))
            except OSError:  # more than the socket could hold
                news = []
            with self._lock:
                if self._routes and (not news or any(self._concerns_us(kind, body) for kind, _, body in news)):
                    self._clear()
                    self._disturbed = True

    def _concerns_us(self, kind: int, body: bytes) -> bool:
        tables = self._routes.values()
        if kind in (NEW_RULE, DELETE_RULE):
            return parse_rule(body).table not in TABLES
        if kind in (NEW_NEXT_HOP, DELETE_NEXT_HOP):
            return next_hop_id(body) in self._next_hop_ids
        if kind not in (NEW_ROUTE, DELETE_ROUTE):
            device = struct.unpack_from("=i", body, 4)[0]
            return any(hop.device == device for table in tables for hops in table.values() for hop in set(hops))
        route = parse_route(body)
        return route.table == MAIN and (
            route.protocol in OSPF_PROTOCOLS or any(lies_within(route.prefix, t) for t in tables)
        )


def _like(route: Route, shares: Mapping[NextHop, float]) -> list[NextHop]:
    """The route's next hops in the kernel's order, so that steering starts from where the flows are."""
    return [next((ours for ours in shares if ours[:2] == hop[:2]), hop) for hop in route.hops]
