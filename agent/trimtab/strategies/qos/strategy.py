"""Each router prices its own links; the one with the lowest id learns the coefficients for all."""

from collections.abc import Mapping
from typing import NamedTuple

from trimtab.measure.senses import CATEGORIES, Needs
from trimtab.ospf.graph import LinkId
from trimtab.ospf.hops import Splits
from trimtab.ospf.lsa import MAX_COST, to_int
from trimtab.peers.report import LinkReport, Memory
from trimtab.strategies.base import AREA, CONGESTION, RELEASE, Decision, Note, Proposal, Snapshot, Strategy
from trimtab.strategies.detours import blind_spot, detour, upstream_slacks
from trimtab.strategies.qos.dominance import Dominance
from trimtab.strategies.qos.lanes import lane_for
from trimtab.strategies.qos.learning import learn
from trimtab.strategies.qos.metric import cost_of, unit
from trimtab.strategies.qos.parameters import Coefficients, Metric
from trimtab.units import percent

_LASTING = 5.0  # seconds for which a link must call for a change
_LANES_EVERY = 5.0


class _Crowded(NamedTuple):
    """A link was raised for its load. Relief hides that load, so the area's traffic stands in for it."""

    utilization: float
    entering: float


class Qos(Strategy):
    Parameters = Metric

    def __init__(self, parameters: Metric) -> None:
        matches = {name: found for name in CATEGORIES if (found := getattr(parameters, name).matches)}
        self.needs = Needs(probe_every=parameters.probe_every, matches=matches)
        self.steers = parameters.per_category
        self._parameters = parameters
        self._coefficients = dict(parameters.start)
        self._dominance = Dominance(parameters)
        self._crowded: dict[str, _Crowded] = {}
        self._calling_since: dict[str, float] = {}
        self._moves: dict[tuple[str, LinkId, int], tuple[int, ...]] = {}
        self._lanes: tuple[str, Mapping[str, Splits]] = ("", {})
        self._learn_due: float | None = None
        self._lanes_due = 0.0

    def recall(self, memory: Memory) -> None:
        within = self._parameters.learn_within
        for name, start in self._parameters.start.items():
            known = memory[name] if len(memory.get(name, ())) == len(start) else start
            k1, k2, k3 = (min(s * within, max(s / within, k)) for k, s in zip(known, start, strict=True))
            self._coefficients[name] = (k1, k2, k3)

    def decide(self, snapshot: Snapshot) -> Decision:
        category = self._dominance.watch(snapshot)
        self._learn(snapshot, category)
        coefficients, worth = self._coefficients[category], unit(snapshot)
        proposals, calling = [], {}
        notes = {
            AREA: Note(f"category:{category}", f"the traffic is {category}, so K1 to K3 are {_listed(coefficients)}")
        }
        for item in snapshot.own.links if snapshot.own.measured_for else ():
            outcome = self._consider(snapshot, item, coefficients, worth) if item.capacity else None
            if isinstance(outcome, Note):
                notes[item.address] = outcome
            elif outcome:
                calling[item.address] = self._calling_since.get(item.address, snapshot.now)
                if snapshot.now - calling[item.address] >= _LASTING:
                    proposals.append(outcome._replace(text=f"for {category} traffic: {outcome.text}"))
        self._calling_since = calling
        text = "each category takes the next hop that suits it"
        return Decision(
            proposals, notes, steering=self._steering(snapshot), steering_text=text, memory=dict(self._coefficients)
        )

    def _learn(self, snapshot: Snapshot, category: str) -> None:
        parameters, now = self._parameters, snapshot.now
        others = [
            report for report in snapshot.peers.values() if report.strategy == snapshot.own.strategy and report.memory
        ]
        teacher = min([snapshot.own, *others], key=lambda report: to_int(report.router))
        if not parameters.learn:
            return
        if self._learn_due is None or teacher is not snapshot.own:
            self._learn_due = now + parameters.learn_every
            self.recall(self._coefficients if teacher is snapshot.own else teacher.memory)
        elif now >= self._learn_due:
            self._learn_due = now + parameters.learn_every
            self._coefficients[category] = learn(snapshot, category, self._coefficients[category], parameters)

    def _consider(
        self, snapshot: Snapshot, item: LinkReport, coefficients: Coefficients, worth: float
    ) -> Proposal | Note | None:
        parameters, link = self._parameters, LinkId(snapshot.own.router, item.address)
        cost, utilization = snapshot.area.costs[link], item.recent / item.capacity
        entering = sum(report.edge_in for report in snapshot.reports.values())
        is_busy = min(item.sustained, item.recent) > parameters.busy_above * item.capacity
        if crowded := self._crowded.get(item.address):
            if (
                cost > item.baseline
                and not is_busy
                and crowded.utilization * entering > 0.9 * parameters.busy_above * crowded.entering
            ):
                return None
            if not is_busy:
                del self._crowded[item.address]
        if not item.quality and not is_busy and cost > item.baseline and not crowded:
            return Note("unknown", "its delay and loss are unknown: the neighbour does not answer probes")
        wanted = min(MAX_COST - 1, round(cost_of(item, coefficients, worth, item.recent * is_busy)))
        if wanted <= item.baseline * (1 + parameters.smallest_change / 2):
            wanted = item.baseline
        elif abs(wanted - cost) < parameters.smallest_change * cost and not self._ties(snapshot, link, cost, wanted):
            return None
        delay, loss = item.quality or (0.0, 0.0)
        text = f"it is at {percent(utilization)}, with {delay * 1000:.0f} ms delay and {loss:.1%} loss"
        if wanted <= cost:
            return (
                Proposal(item.address, wanted, RELEASE, text)
                if wanted < cost * (1 - parameters.smallest_change) or wanted == item.baseline != cost
                else None
            )
        if not (ties := self._ties(snapshot, link, cost, wanted)):
            return Note("no-alternative", f"{text}, but no other path is better") if is_busy else None
        if is_busy:  # moving all of it would only move the crowd, so go by ties
            wanted = next((tie for tie in ties if tie > cost), cost + 1)
            self._crowded[item.address] = _Crowded(utilization, entering)
        return blind_spot(snapshot, detour(snapshot.area, link, cost, wanted)) or Proposal(
            item.address, wanted, CONGESTION, text
        )

    def _ties(self, snapshot: Snapshot, link: LinkId, cost: int, wanted: int) -> list[int]:
        """The costs on the way up to `wanted` at which some of the link's traffic would move."""
        key = (snapshot.area.digest, link, cost)
        if key not in self._moves:
            self._moves = {old: ties for old, ties in self._moves.items() if old[0] == key[0]}
            self._moves[key] = tuple(sorted({cost + slack for slack in upstream_slacks(snapshot.area, link, cost)}))
        return [tie for tie in self._moves[key] if tie <= wanted] if wanted > cost else []

    def _steering(self, snapshot: Snapshot) -> Mapping[str, Splits] | None:
        if not self.steers or snapshot.now < self._lanes_due:
            return None
        self._lanes_due = snapshot.now + _LANES_EVERY
        taken = self._lanes[1] if self._lanes[0] == snapshot.area.digest else {}
        lanes = {name: lane_for(snapshot, self._coefficients[name], taken.get(name, {})) for name in self.needs.matches}
        self._lanes = (snapshot.area.digest, lanes)
        return lanes


def _listed(coefficients: Coefficients) -> str:
    return ", ".join(f"{k:g}" for k in coefficients)
