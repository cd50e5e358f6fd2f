"""Each router prices its own links; the one with the lowest id learns the coefficients for all."""

import math
from collections.abc import Mapping

from trimtab.measure.sensors import CATEGORIES, PROBES_COUNTED, Needs
from trimtab.ospf.graph import LinkId
from trimtab.ospf.hops import Splits
from trimtab.ospf.lsa import MAX_COST, to_int
from trimtab.peers.report import LinkReport, Memory
from trimtab.strategies.base import AREA, RELEASE, Decision, Note, Proposal, Snapshot, Strategy
from trimtab.strategies.detours import detour, upstream_slacks
from trimtab.strategies.displaced_load import DisplacedLoad, entering
from trimtab.strategies.qos.dominance import Dominance
from trimtab.strategies.qos.lanes import lane_for
from trimtab.strategies.qos.learning import learn
from trimtab.strategies.qos.metric import cost_of, unit
from trimtab.strategies.qos.parameters import Coefficients, Metric
from trimtab.strategies.room import RoomCheck
from trimtab.units import percent

_LASTING = 5.0  # seconds for which a change must be wanted; as measure.sustain, so that a burst changes nothing
_LANES_EVERY = 5.0  # seconds between choices of each category's next hops, which take a shortest-path search
_IDLE = 0.01  # of a link's capacity; less is the routers' own packets
_FULL = 0.95  # of a link's capacity; above it, probes measure the queue and not the link


class Qos(Strategy):
    """Sets costs by the paper's metric of free capacity, delay and loss, weighted for the dominant category."""

    Parameters = Metric

    def __init__(self, parameters: Metric) -> None:
        matches = {name: found for name in CATEGORIES if (found := getattr(parameters, name).matches)}
        self.needs = Needs(probe_every=parameters.probe_every, matches=matches)
        self.steers = parameters.per_category
        self._parameters = parameters
        self._coefficients = dict(parameters.start)
        self._dominance = Dominance(parameters)
        self._displaced = DisplacedLoad()
        self._room = RoomCheck(parameters)
        self.can_plan = self._room.can_forecast
        self._full_at: dict[str, float] = {}
        self._wanted_since: dict[str, float] = {}
        self._lanes: tuple[str, Mapping[str, Splits]] = ("", {})
        self._learn_due: float | None = None
        self._lanes_due = 0.0

    def recall(self, memory: Memory) -> None:
        within = self._parameters.learn_within
        for name, start in self._parameters.start.items():
            known = memory.get(name, ())
            if len(known) != len(start):
                known = start
            k1, k2, k3 = (min(s * within, max(s / within, k)) for k, s in zip(known, start, strict=True))
            self._coefficients[name] = (k1, k2, k3)

    def decide(self, snapshot: Snapshot) -> Decision:
        category = self._dominance.watch(snapshot)
        self._learn(snapshot, category)
        coefficients, worth = self._coefficients[category], unit(snapshot)
        proposals, wanted_since = [], {}
        notes = {
            AREA: Note(f"category:{category}", f"the traffic is {category}, so K1 to K3 are {_listed(coefficients)}")
        }
        measured = [item for item in snapshot.own.links if item.capacity and snapshot.own.measured_for]
        for item in measured:
            outcome = self._consider(snapshot, item, coefficients, worth)
            if isinstance(outcome, Note):
                notes[item.address] = outcome
            elif outcome:
                wanted_since[item.address] = self._wanted_since.get(item.address, snapshot.now)
                if snapshot.now - wanted_since[item.address] >= _LASTING and not self._dominance.is_changing:
                    proposals.append(outcome._replace(text=f"for {category} traffic: {outcome.text}"))
        self._wanted_since = wanted_since
        text = "each category takes the next hop that suits it"
        decision = Decision(
            proposals,
            notes,
            steering=self._steering(snapshot, category),
            steering_text=text,
            memory=dict(self._coefficients),
            holds=[item.address for item in snapshot.own.links],
        )
        return self._room.complete(snapshot, decision)

    def _learn(self, snapshot: Snapshot, category: str) -> None:
        """The agent with the lowest router id adjusts the coefficients, and the others copy them."""
        parameters, now = self._parameters, snapshot.now
        others = [
            report
            for report in snapshot.peers.values()
            if report.strategy == snapshot.own.strategy and report.planning.memory
        ]
        learner = min([snapshot.own, *others], key=lambda report: to_int(report.router))
        if not parameters.learn:
            return
        if self._learn_due is None or learner is not snapshot.own:
            self._learn_due = now + parameters.learn_every
            self.recall(self._coefficients if learner is snapshot.own else learner.planning.memory)
        elif now >= self._learn_due:
            self._learn_due = now + parameters.learn_every
            self._coefficients[category] = learn(snapshot, category, self._coefficients[category], parameters)

    def _consider(
        self, snapshot: Snapshot, item: LinkReport, coefficients: Coefficients, worth: float
    ) -> Proposal | Note | None:
        """One link. `worth` is the OSPF cost of one point of the paper's metric."""
        parameters, area, link = self._parameters, snapshot.area, LinkId(snapshot.own.router, item.address)
        cost, line = area.costs[link], parameters.busy_above * item.capacity
        is_busy = min(item.sustained, item.recent) > line
        if max(item.recent, item.received) > item.capacity * _FULL:
            self._full_at[item.address] = snapshot.now
        # Probes go both ways, and remember a full queue for as long as they are counted.
        since = snapshot.now - self._full_at.get(item.address, -math.inf)
        if since < PROBES_COUNTED * parameters.probe_every:
            item = item._replace(quality=None)
        counted_load = item.recent if is_busy else 0.0
        wanted = min(MAX_COST - 1, round(cost_of(item, coefficients, worth, counted_load)))
        text = f"it is at {percent(item.utilization)}"
        if item.quality:
            text += f", with {item.quality.delay * 1000:.0f} ms delay and {item.quality.loss:.1%} loss"
        if cost == item.baseline:
            self._displaced.forget(item.address)
        elif not is_busy and self._is_needless(snapshot, link, item, wanted):
            return Proposal(item.address, item.baseline, RELEASE, f"{text}, and no longer needs a higher cost")
        if wanted < item.baseline * (1 + parameters.smallest_change) or item.recent < _IDLE * item.capacity:
            return None
        ties = sorted(cost + slack for slack in upstream_slacks(area, link, cost) if cost + slack <= wanted > cost)
        if not ties:
            return Note("no-alternative", f"{text}, but no other path is better") if is_busy else None
        # Moving all of a busy link's traffic would only move the congestion, so its cost rises one tie at a time.
        step = max(ties[0], cost + 1) if is_busy else wanted
        way, limit = detour(area, link, cost, step), max(parameters.busy_above, item.utilization)
        room = self._room.check(snapshot, item, way, 0.5 if step == ties[0] else 1.0, limit)
        if isinstance(room, Note):
            return room
        penalty = sum(max(0, cost_of(snapshot.links[k], coefficients, worth) - area.costs[k]) for k in way.own)
        if ties[0] + penalty > wanted:
            return Note("no-alternative", f"{text}, but the other path is no better")
        if is_busy:
            self._displaced.note(snapshot, item.address, item.utilization)
        return room.proposal(item.address, text)

    def _is_needless(self, snapshot: Snapshot, link: LinkId, item: LinkReport, wanted: int) -> bool:
        """Whether the link can go back to its baseline. A cost between two ties moves nothing, so none is tried."""
        if entering(snapshot) < _IDLE * item.capacity:
            return True
        if not item.quality or self._displaced.would_return(snapshot, item.address, self._parameters.busy_above):
            return False
        slack = min(upstream_slacks(snapshot.area, link, item.baseline), default=MAX_COST)
        return wanted - item.baseline <= max(slack, item.baseline * self._parameters.smallest_change) / 2

    def _steering(self, snapshot: Snapshot, dominant: str) -> Mapping[str, Splits] | None:
        """Next hops for each category but the dominant one, which follows the costs; None leaves them as they are."""
        if not self.steers or snapshot.now < self._lanes_due:
            return None
        self._lanes_due = snapshot.now + _LANES_EVERY
        taken = self._lanes[1] if self._lanes[0] == snapshot.area.digest else {}
        lanes = {
            name: lane_for(snapshot, self._coefficients[name], taken.get(name, {}))
            for name in self.needs.matches
            if name != dominant and self._dominance.packets[name] >= 1
        }
        self._lanes = (snapshot.area.digest, lanes)
        return lanes


def _listed(coefficients: Coefficients) -> str:
    return ", ".join(f"{k:g}" for k in coefficients)
