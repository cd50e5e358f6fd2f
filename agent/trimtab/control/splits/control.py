"""The guard over split ratios. Whatever a strategy asks for, only loop-free next hops get traffic, and only for as
long as the topology that they were chosen on stands."""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

from trimtab.control.change.bars import Bars
from trimtab.control.change.guard import Guard
from trimtab.control.history import History
from trimtab.control.router_watch import RouterWatch
from trimtab.control.splits.watch import SplitWatch
from trimtab.ospf.graph import LinkId
from trimtab.ospf.hops import Hop, Splits, closer_hops, links_onward, shortest_hops
from trimtab.overlay.base import ALL_TRAFFIC, Lanes, Overlay
from trimtab.peers.report import DRY_RUN, LIVE, Avoidance
from trimtab.strategies.base import Decision, Snapshot
from trimtab.strategies.detours import closed_detour
from trimtab.strategies.intent_rules import split_trespass
from trimtab.units import percent

MOST_DESTINATIONS = 100  # more would not fit a report
_SAME_TRAFFIC = 0.05  # the share by which entering traffic may drift before earlier loads stop being comparable


class _Loads(NamedTuple):
    """The bit/s that enter the area, by router, and its highest utilisation."""

    entering: Mapping[str, float]
    peak: float


class SplitControl:
    """Checks the ratios that a strategy asks for, hands them to the overlay, and withdraws them on harm."""

    def __init__(self, overlay: Overlay, watch: RouterWatch, bars: Bars, guard: Guard, history: History) -> None:
        self.overlay = overlay
        self.in_force: dict[str, dict[str, Splits]] = {}  # by lane and area
        self._router, self._bars, self._guard, self._history = watch, bars, guard, history
        self._network: object = None
        self._before: dict[str, _Loads] = {}  # by area: when steering began, or the traffic last changed
        self._paused_until = -math.inf
        self._watches: dict[str, SplitWatch] = {}  # by area
        self._watched: set[LinkId] = set()

    def splits(self, area: str, lane: str = ALL_TRAFFIC) -> Splits:
        return self.in_force.get(lane, {}).get(area, {})

    def is_able(self, now: float) -> bool:
        """Whether ratios can be used now. A problem with the overlay is recorded in the history."""
        if problem := self.overlay.problem():
            self._history.add_once("declined", "no-overlay", None, f"no split ratios here: {problem}")
        return not problem and not self._router.draining and now >= self._paused_until

    def withdraw(self, why: str) -> None:
        """Go back to OSPF's own routes in every area."""
        if self.in_force:
            self.overlay.withdraw()
            self._history.add("split", "withdrawn", None, f"back to equal splitting: {why}")
        self.in_force, self._before, self._watches, self._watched = {}, {}, {}, set()

    def see(self, mode: str) -> None:
        """Withdraw the ratios if the topology has changed or the agent is not live. Call after each read."""
        assert self._router.view
        network, self._network = self._network, self._router.view.network
        if network is not self._network:
            self.withdraw("the topology has changed")
        elif mode != LIVE:
            self.withdraw(f"the agent is {'in a dry run' if mode == DRY_RUN else mode}")

    def act(self, snapshot: Snapshot, decision: Decision | None, lanes: Lanes) -> None:
        """Check one area's ratios for harm, and accept the safe ones of the decision. `apply` installs them."""
        self.overlay.lanes = lanes
        area, now = snapshot.area.id, snapshot.now
        if area in self._before and (harm := self._harm(snapshot)):
            self._paused_until = now + self._guard.limits.retry_after
            self.withdraw(harm)
        self._watch_new_paths(snapshot)
        asked = decision.steering if decision else None
        if asked is None:
            if not self.in_force:
                return
            asked = {lane: by_area.get(area, {}) for lane, by_area in self.in_force.items()}
        is_in_motion = now - self._router.moved_at < self._guard.limits.quiet
        if self._bars.frozen or not self.is_able(now) or is_in_motion:
            return
        allowed = {lane: found for lane, splits in asked.items() if (found := self._safe(snapshot, splits))}
        why = decision.steering_text if decision else ""
        if snapshot.own.mode == DRY_RUN and allowed:
            self._history.add_once("declined", "dry-run:split", None, f"would split traffic unevenly: {why}")
        elif snapshot.own.mode == LIVE:
            self._take(snapshot, allowed, why)

    def apply(self, now: float) -> None:
        """Install the ratios in force. Call once a poll, after `act` for every area."""
        view = self._router.view
        if not self.in_force or not view:
            return
        try:
            if not self.overlay.steer(view, self.in_force, now):
                self.withdraw("the kernel's routes or links have changed")
        except OSError as error:
            self._history.error("write", f"cannot steer: {error}")
            self._paused_until = now + self._guard.limits.retry_after
            self.withdraw("the kernel refused")

    def _take(self, snapshot: Snapshot, allowed: Mapping[str, Splits], why: str) -> None:
        """Make these the area's ratios, by lane, and leave the other areas' as they are."""
        area, lanes = snapshot.area.id, {}
        for lane in {*self.in_force, *allowed}:
            by_area = {**self.in_force.get(lane, {}), area: allowed.get(lane, {})}
            if kept := {key: splits for key, splits in by_area.items() if splits}:
                lanes[lane] = kept
        if not lanes:
            self.withdraw(why or "its next hops are no longer ours to use")
        elif lanes != self.in_force:
            # Ratios move every few seconds; the history has their start and then a line now and then.
            record = self._history.add_once if self.in_force else self._history.add
            record("split", "steering", None, why)
            self._before.setdefault(area, _loads(snapshot))
            self._start_watch(snapshot, allowed)
            self.in_force = lanes

    def _safe(self, snapshot: Snapshot, splits: Splits) -> Splits:
        """Those of the ratios that may be used. None may in an area with virtual links."""
        if snapshot.area.virtual:
            return {}
        usable = {item.address for item in snapshot.own.links if not self._bars.on(item.name, snapshot.now)}
        found = {target: shares for target, shares in splits.items() if self._is_safe(snapshot, target, shares, usable)}
        return dict(itertools.islice(found.items(), MOST_DESTINATIONS))

    def _is_safe(self, snapshot: Snapshot, target: str, shares: Mapping[Hop, float], usable: set[str]) -> bool:
        """Whether one destination's ratios may be used. `usable` are the addresses of the links that we may manage."""
        area, me = snapshot.area, snapshot.own.router
        if target not in area.graph or not shares or min(shares.values()) <= 0:
            return False
        hops = [*shares, *shortest_hops(area, me, target)]
        if not all(hop.address in usable and hop.neighbour not in area.draining for hop in hops):
            return False
        if not shares.keys() <= set(closer_hops(area, me, target)):
            return False  # it could loop
        if target in area.default_exits | area.borders and not self._guard.limits.move_exits:
            return False
        new_links = _new_links(snapshot, target, shares)
        if new_links and snapshot.symmetry:
            return False
        return not closed_detour(snapshot, new_links) and not split_trespass(snapshot, target, shares)

    def _start_watch(self, snapshot: Snapshot, allowed: Mapping[str, Splits]) -> None:
        """Begin to watch for discards if the ratios use links that none have used so far."""
        paths = (_new_links(snapshot, *item) for splits in allowed.values() for item in splits.items())
        new = {link for path in paths for link in path} - self._watched
        if new:
            self._watched |= new
            links = sorted(new, key=lambda link: (link.router != snapshot.own.router, link))
            self._watches[snapshot.area.id] = SplitWatch(snapshot, tuple(links))

    def _watch_new_paths(self, snapshot: Snapshot) -> None:
        area, now = snapshot.area.id, snapshot.now
        watch = self._watches.get(area)
        if not watch or now > watch.until:
            return
        discarding = watch.look(snapshot)
        if not discarding:
            return
        names = [item.name for item in snapshot.own.links if (snapshot.own.router, item.address) in watch.links]
        text = f"with split ratios, {discarding}"
        avoidance = Avoidance(names[0] if names else "", watch.links, discarding.cause, text, 0.0)
        self._guard.avoid(area, avoidance, now)
        self.withdraw(f"traffic collapsed: {discarding}")

    def _harm(self, snapshot: Snapshot) -> str | None:
        """Which link is overloaded that was not before. If the traffic has changed, it only takes new loads."""
        limits = self._guard.limits
        before, now = self._before[snapshot.area.id], _loads(snapshot)
        common = before.entering.keys() & now.entering.keys()
        drift = sum(abs(now.entering[router] - before.entering[router]) for router in common)
        if drift > _SAME_TRAFFIC * sum(before.entering.values()) or len(now.entering) > len(common):
            self._before[snapshot.area.id] = now
            return None
        ceiling = max(before.peak, limits.hot) * (1 + limits.tolerance + _SAME_TRAFFIC)
        for link, item in snapshot.links.items():
            if item.sustained > ceiling * item.capacity:
                load = percent(item.utilization)
                return f"{snapshot.name(link)} is at {load}, and no link was above {percent(before.peak)} before"
        return None


def _new_links(snapshot: Snapshot, target: str, shares: Mapping[Hop, float]) -> list[LinkId]:
    """The links that these ratios use and OSPF's own paths do not."""
    area, me = snapshot.area, snapshot.own.router
    links = {LinkId(me, hop.address) for hop in shares}
    for hop in shares:
        links.update(links_onward(area, hop.neighbour, target))
    return sorted(links - links_onward(area, me, target))


def _loads(snapshot: Snapshot) -> _Loads:
    peak = max((item.utilization for item in snapshot.links.values()), default=0.0)
    return _Loads({router: report.edge.entering for router, report in snapshot.reports.items()}, peak)
