"""Steers through routing tables of our own, and withdraws as soon as the kernel's routes or links change."""

import socket
import struct
import threading
from collections.abc import Mapping
from contextlib import closing, suppress

from trimtab.measure.linux.netlink import messages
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
from trimtab.overlay.plan import Wanted, best_routes, lies_within, wanted_routes
from trimtab.router.view import RouterView

TABLES = range(9734, 9742)  # one for each lane; a table's number is also its packets' mark

_EVENTS = 0x1 | 0x40 | 0x80 | 1 << 31  # links, IPv4 routes, IPv4 rules and next-hop objects
_FEWEST_MARKED = 50  # packets between two renewals; chosen, so that a few stray marks decide nothing
_MARKED = "at the last try most packets already had a firewall mark, as mwan3 gives them, and those cannot be split"
_RENEW_AFTER = lease.SECONDS / 3  # so that one late renewal does not end the lease


def remove_leftovers() -> None:
    """Removes the rules, routes and nftables table of a killed agent. They steer nothing once its lease has ended."""
    with suppress(OSError), closing(Fib()) as fib:
        _remove(fib)


def _remove(fib: Fib) -> None:
    """Removes our rules, our routes and the lease, if there is any rule of ours."""
    our_rules = [rule for rule in fib.rules() if rule.table in TABLES]
    if not our_rules:
        return
    # The rules go first: that needs no other program, and ends the steering.
    for rule in our_rules:
        fib.delete_rule(rule)
    our_routes = [route for route in fib.routes() if route.table in TABLES]
    for route in our_routes:
        fib.delete_route(route.table, route.prefix)
    lease.end()


class KernelOverlay:
    """The `Overlay` of the router that we run on: a table of weighted routes for each lane, reached by a mark.

    A thread watches the kernel's events, and withdraws everything when one may have made our routes wrong.
    """

    def __init__(self) -> None:
        self.lanes: Lanes = {}
        self._fib = Fib()
        self._lock = threading.Lock()
        self._problem: str | None = None
        self._is_checked = False  # `problem` has tried nftables and the event socket
        self._is_disturbed = False  # the watching thread has withdrawn, and `steer` has not yet said so
        self._steering: SplitsByLane = {}
        self._routes: dict[int, dict[str, list[NextHop]]] = {}  # buckets, by table and prefix
        self._renewed_at = 0.0
        self._next_hop_ids: set[int] = set()  # of the main table's routes
        self._has_foreign_marks = False  # most marked packets had someone else's mark when we last steered

    def problem(self) -> str | None:
        """Why it cannot steer here, or None. The first call finds that out, and starts the watching thread."""
        if not self._is_checked:
            self._is_checked = True
            try:
                lease.check_nftables()
                events = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
                events.bind((0, _EVENTS))
                threading.Thread(target=self._watch, args=[events], name="routes", daemon=True).start()
            except OSError as error:
                self._problem = f"steering needs nftables and CAP_NET_ADMIN ({error})"
        return self._problem

    def obstacle(self) -> str | None:
        """Why traffic may bypass our routes even though they can be installed, or None."""
        if self._has_foreign_marks:
            return _MARKED
        with self._lock:
            found = self._fib.rules()
        if marked := rules.by_mark(found, TABLES):
            return f"ip rule {marked[0]} routes by firewall mark, as mwan3 does, and packets with a mark are not split"
        return rules.obstacle(found, TABLES)

    def steer(self, view: RouterView, steering: SplitsByLane, now: float) -> bool:
        with self._lock:
            lease_age = now - self._renewed_at
            has_lapsed = bool(self._steering) and lease_age >= lease.SECONDS
            if self._is_disturbed or has_lapsed:
                self._clear()
                self._is_disturbed = False
                return False
            have_lanes_changed = steering.keys() != self._steering.keys()
            if steering != self._steering:
                self._install(view, steering)
            if have_lanes_changed:
                self._renew_lease(now)
            elif lease_age >= _RENEW_AFTER:
                self._check_foreign_marks()
                self._renew_lease(now)
            return True

    def withdraw(self) -> None:
        with self._lock:
            self._clear()
            self._is_disturbed = False

    def _renew_lease(self, now: float) -> None:
        marks = {match: self._table(lane) for lane, matches in self.lanes.items() for match in matches}
        marks[""] = self._table(ALL_TRAFFIC)  # the empty match takes all other packets
        lease.renew(marks)
        self._renewed_at = now

    def _check_foreign_marks(self) -> None:
        """Raises OSError if most packets have another's mark, so that the planner does not count on our ratios."""
        counts = lease.mark_counts()
        if sum(counts) >= _FEWEST_MARKED:
            self._has_foreign_marks = counts.foreign > counts.ours
            if self._has_foreign_marks:
                raise OSError(_MARKED)

    def _table(self, lane: str) -> int:
        return TABLES[[ALL_TRAFFIC, *self.lanes].index(lane)]

    def _install(self, view: RouterView, steering: SplitsByLane) -> None:
        """Brings the routes of every table of ours into line with `steering`."""
        main = best_routes([route for route in self._fib.routes() if route.table == MAIN])
        wanted = {self._table(lane): wanted_routes(view, by_area, main) for lane, by_area in steering.items()}
        self._steering = steering
        self._next_hop_ids = {route.next_hop_id for route in main.values()}
        for table in {*wanted, *self._routes}:
            if table not in self._routes:
                self._routes[table] = {}
                self._add_rules(table)
            self._update_table(table, wanted.get(table, {}), main)

    def _add_rules(self, table: int) -> None:
        their_rules = [rule for rule in self._fib.rules() if rule.table not in TABLES]
        for rule in rules.places(their_rules):
            self._fib.add_rule_before(rule, table)

    def _update_table(self, table: int, wanted: Wanted, main: Mapping[str, Route]) -> None:
        """Makes one table hold just the `wanted` routes.

        A `throw` route, which has no next hops, keeps a steered prefix from shadowing a longer one in the main table.
        So those are added first, which is the order of `wanted`, and deleted last.
        """
        installed = self._routes[table]
        for prefix, shares in wanted.items():
            new_buckets: list[NextHop] = []
            if shares:
                old_buckets = installed.get(prefix) or buckets.evenly(_present_hops(main[prefix], shares))
                new_buckets = buckets.reassign(old_buckets, shares)
            if installed.get(prefix) != new_buckets:
                self._fib.set_route(table, prefix, buckets.runs(new_buckets))
                installed[prefix] = new_buckets
        unwanted = installed.keys() - wanted.keys()
        for prefix in sorted(unwanted, key=lambda prefix: not installed[prefix]):
            self._fib.delete_route(table, prefix)
            del installed[prefix]

    def _clear(self) -> None:
        """Withdraws everything. The caller must hold the lock."""
        was_steering = bool(self._routes)
        self._steering = {}
        self._routes = {}
        if was_steering:
            with suppress(OSError):  # failing that, the lease runs out
                _remove(self._fib)

    def _watch(self, events: socket.socket) -> None:
        """Runs in its own thread, and withdraws at any event that concerns our routes, or if events were lost."""
        while True:
            try:
                received = list(messages(events.recv(65536)))
            except OSError:  # more came than the socket could hold
                received = []
            with self._lock:
                if not self._routes:
                    continue
                were_events_lost = not received
                if were_events_lost or any(self._concerns_us(kind, body) for kind, _, body in received):
                    self._clear()
                    self._is_disturbed = True

    def _concerns_us(self, kind: int, body: bytes) -> bool:
        """Whether this event from the kernel may have made our routes or rules wrong."""
        if kind in (NEW_RULE, DELETE_RULE):
            return parse_rule(body).table not in TABLES
        if kind in (NEW_NEXT_HOP, DELETE_NEXT_HOP):
            return next_hop_id(body) in self._next_hop_ids
        if kind in (NEW_ROUTE, DELETE_ROUTE):
            route = parse_route(body)
            if route.table != MAIN:
                return False
            if route.protocol in OSPF_PROTOCOLS:
                return True
            return any(lies_within(route.prefix, installed) for installed in self._routes.values())
        # Any other event is about a link, and has the interface's index after its family and type.
        (device,) = struct.unpack_from("=i", body, 4)
        return self._uses_device(device)

    def _uses_device(self, device: int) -> bool:
        for installed in self._routes.values():
            for hops in installed.values():
                if any(hop.device == device for hop in set(hops)):
                    return True
        return False


def _present_hops(route: Route, shares: Mapping[NextHop, float]) -> list[NextHop]:
    """The route's next hops in the kernel's order, so that steering starts from where the flows are.

    One that differs from a key of `shares` only in its `onlink` flag is given as that key.
    """
    hops = []
    for hop in route.hops:
        matching = (ours for ours in shares if ours.gateway == hop.gateway and ours.device == hop.device)
        hops.append(next(matching, hop))
    return hops
