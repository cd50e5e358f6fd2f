"""Takes one area's decisions through the gate and into the change's state machine, and says why when it does not."""

from collections.abc import Collection

from trimtab.control.change.approval import Approvals
from trimtab.control.change.bars import Bars
from trimtab.control.change.forgotten import ForgottenCosts
from trimtab.control.change.gate import Gate
from trimtab.control.change.guard import Guard, turn_objection
from trimtab.control.change.intent import Trespasses
from trimtab.control.change.machine import Change, ChangeState
from trimtab.control.change.paired_ends import PairedEnds
from trimtab.control.change.standing import StandingCosts
from trimtab.control.change.trial import Trial
from trimtab.control.costs.owner import IN_MOTION, RouterCosts
from trimtab.control.history import History
from trimtab.control.peer_screen import PeerScreen
from trimtab.control.router_watch import RouterWatch
from trimtab.control.strategy_health import StrategyHealth
from trimtab.control.subscriptions import Subscriptions
from trimtab.control.visits import Visits
from trimtab.ospf.graph import CostChanges, LinkId
from trimtab.peers.report import LinkReport, Pair
from trimtab.strategies.base import AREA, VETO, Decision, Note, Proposal, Snapshot, Strategy
from trimtab.strategies.path_rules import changes_for, is_escape, mirror_of
from trimtab.strategies.predictive.roles import elect

# Notes with these codes show in status but are not logged. They are short waits, or repeat another router's note.
_UNLOGGED = ("motion", "turn", "hold-down", "verifying", "following", "planning", "gathering")
_PAIR_SECONDS = 4.0  # for the other end to follow, or for ours to go back if it does not
_ROLLBACK_WATCH_POLLS = 2  # for which the LSDB is read between polls, after the other end reports a trial
_PAIR_TEXT_LIMIT = 300  # characters of a proposal's text that go into the report
_GATHERING_AREAS = Note("gathering", "waiting for the reports of the other areas")
_DECIDING = Note("planning", "the strategy is still deciding")


class AreaControl:
    """One router's control of one area. At each poll the loop calls `verify`, then the strategy, then `act`."""

    def __init__(
        self,
        strategy: Strategy,
        visits: Visits,
        watch: RouterWatch,
        bars: Bars,
        costs: RouterCosts,
        guard: Guard,
        history: History,
    ) -> None:
        self.strategy = strategy
        self.decision = Decision()
        self.change = Change(watch, bars, costs, guard, history)
        self.ends = PairedEnds(watch, bars, costs)
        self.window = 0.0  # the seconds that recent loads are a mean of, which the loop keeps up to date
        self.pair: Pair | None = None  # the change of both ends that we ask for, or are ready for
        self.health = StrategyHealth()
        self.screen = PeerScreen()
        self.subscriptions = Subscriptions()
        self.notes: dict[str, Note] = {}  # by interface name, or AREA
        self._decided_on = ""  # the area's digest when `decision` was made
        self._forgotten = ForgottenCosts()
        self._standing = StandingCosts(self._hears)
        self._visits = visits
        self._trespasses = Trespasses()
        self._last_step: dict[str, tuple[int, int]] = {}  # by interface name: from which cost to which
        self._far_names: dict[str, str] = {}  # by interface name: the router at the other end of a pair
        self._logged_for_area: Note | None = None  # the standing note, if it was logged without an interface
        self._gate = Gate(watch, bars, guard)
        self._watch, self._bars, self._costs, self._guard, self._history = watch, bars, costs, guard, history

    @property
    def trial(self) -> Trial | None:
        return self.change.trial

    @property
    def claim(self) -> float:
        return self.change.claim

    def is_planner_across(self, snapshot: Snapshot) -> bool:
        """Every agent takes itself for the planner until it has heard the others."""
        has_heard = self.subscriptions.is_collector if self.subscriptions.exchange else snapshot.own.measured_for
        return self.strategy.plans_across and bool(has_heard) and elect(snapshot) is snapshot.own

    def holds_cost_across(self, snapshot: Snapshot) -> bool:
        names = (item.name for item in snapshot.own.links)
        return self.strategy.plans_across and (bool(self.trial) or not self._costs.changed.keys().isdisjoint(names))

    def _hears(self, routers: Collection[str], now: float) -> bool:
        return self.subscriptions.hears(routers, now) & self._visits.hears(routers, now)

    def _widest(self, snapshot: Snapshot) -> Snapshot:
        """The other areas count only for a strategy that forecasts their loads."""
        return snapshot.whole if snapshot.whole and self.strategy.plans_across else snapshot

    def verify(self, snapshot: Snapshot) -> None:
        """Advance the change in progress, and keep the reports that its trial needs coming."""
        self._watch.hear(snapshot)
        if self.trial:
            self._hears(self.trial.routers, snapshot.now)
        trial = self.trial
        self.change.step(snapshot.now, snapshot.whole if trial and trial.is_across else snapshot)
        if self.trial:
            return
        own, snapshot = snapshot.own, self._widest(snapshot)
        for item in own.links:
            link = LinkId(own.router, item.address)
            if snapshot.is_dead(link):
                self.ends.uncouple(item.name)
                continue
            if item.name not in self._costs.changed or link not in snapshot.changed:
                continue
            undoing: CostChanges = ((link, item.baseline),)
            if self.ends.is_coupled(item.name):
                undoing = changes_for(snapshot, link, item.baseline)
            if trial and trial.link == link:
                self._standing.tried(snapshot, undoing)
            # The other end of a pair may be about to follow, and a failure's LSAs do not all come at once.
            is_settled = own.measured_for >= self._guard.limits.quiet
            if is_settled and (harm := self._standing.objection(snapshot, undoing)):
                self._costs.give_back(item.name, "rollback", harm)

    def act(self, snapshot: Snapshot, decision: Decision | None, approvals: Approvals | None) -> None:
        """Carry out the first proposal that may be, and account for every hot link.

        While a slow strategy gives no decision, its last one stands, unless our links' traffic has been rerouted.
        """
        if decision:
            self.decision, self._decided_on = decision, snapshot.area.digest
        elif not snapshot.is_routed_as(self._decided_on):
            self.decision = self.decision._replace(proposals=())
        links = {item.address: item for item in snapshot.own.links}
        self.pair = None
        refusals = self._answer_pairs(snapshot, links, approvals)
        for proposal in self._proposals(snapshot):
            item = links.get(proposal.address)
            if item and (refusal := self._try(snapshot, proposal, item, approvals)):
                refusals[item.name] = refusal
        self.pair = self.ends.ready(snapshot.now) or self.pair
        self._withdraw_stale_claim(refusals, snapshot.now)
        notes = {links[key].name: note for key, note in self.decision.notes.items() if key in links}
        if AREA in self.decision.notes:
            notes[AREA] = self.decision.notes[AREA]
        hot_link_notes = self._hot_link_notes(snapshot, notes, is_deciding=decision is None)
        self._publish({**notes, **hot_link_notes, **refusals})

    def _withdraw_stale_claim(self, refusals: dict[str, Note], now: float) -> None:
        """A claim stands only while its proposal is still made, and waits for nothing but its turn."""
        refusal = refusals.get(self.change.claimed_for)
        is_waiting = refusal is not None and refusal.code == "turn"
        if self.change.state is ChangeState.CLAIMING and not is_waiting:
            self.change.withdraw_claim(now)

    def _answer_pairs(
        self, snapshot: Snapshot, links: dict[str, LinkReport], approvals: Approvals | None
    ) -> dict[str, Note]:
        """Agree to follow the other end of a link, if our half passes the gate. Returns the refusals."""
        refusals = {}
        now, own = snapshot.now, snapshot.own
        for report in snapshot.peers.values():
            if report.turn.on_trial and any(self.ends.follows(item.name, report.router) for item in links.values()):
                self.ends.watch(now + _ROLLBACK_WATCH_POLLS * own.interval)
            pair = report.turn.pair
            if not pair or self.trial or not _is_asked_of_us(snapshot, pair, report.router):
                continue
            item = links.get(pair.far.address)
            if not item:
                continue
            half = Proposal(item.address, pair.far_cost, pair.reason, pair.text)
            undoes = self._undoes(half, item) or (pair.reason == VETO and self.ends.follows(item.name, report.router))
            if note := self._gate.objection(snapshot, half, item, approvals, undoes=undoes, follows=True):
                refusals[item.name] = note
            else:
                self.ends.agree(item.name, pair, snapshot.area, now, max(report.interval, own.interval))
                self._far_names[item.name] = snapshot.router_name(report.router)
        return refusals

    def _undoes(self, proposal: Proposal, item: LinkReport) -> bool:
        """Whether it is a veto that goes back to the baseline, or to the cost before our last change."""
        is_step_back = self._last_step.get(item.name) == (proposal.cost, self._watch.cost(item.name))
        return proposal.reason == VETO and (is_step_back or proposal.cost == item.baseline)

    def _proposals(self, snapshot: Snapshot) -> list[Proposal]:
        """The releases that intent calls for, the strategy's proposals, and the releases that it has forgotten."""
        changed = () if self._watch.draining else self._costs.changed
        items = [item for item in snapshot.own.links if item.name in changed]
        mentioned = {*self.decision.holds, *(proposal.address for proposal in self.decision.proposals)}
        forgotten = [item for item in items if item.address not in mentioned]
        return [
            *self._trespasses.releases(snapshot, items, self._guard.limits.retry_after),
            *self.decision.proposals,
            *self._forgotten.releases(snapshot, forgotten, self._guard.limits),
        ]

    def _pair_objection(self, snapshot: Snapshot, proposal: Proposal, name: str, link: LinkId) -> Note | None:
        """Why an end that has changed together with the other may not change now."""
        far = snapshot.area.far_ends.get(link)
        if not far:
            return None
        # This end may carry little but acknowledgements, so only a planner or the other end knows if it is needed.
        if self.ends.follows(name, far.router) and not proposal.has_turn:
            return Note("following", f"its cost follows that of {snapshot.name(far)}")
        if self.ends.is_coupled(name) and far.router not in snapshot.peers:
            far_name = self._far_names.get(name, far.router)  # the snapshot has no name for a silent router
            return Note("other-end", f"both ends must change together, and the agent on {far_name} is silent")
        return None

    def _trial_objection(self, name: str, *, undoes: bool) -> Note | None:
        """During a trial the only change allowed is a veto of the one that is being verified."""
        trial = self.trial
        if not trial or (undoes and self.change.state is ChangeState.VERIFYING and trial.name == name):
            return None
        return _verifying(trial)

    def _try(
        self, snapshot: Snapshot, proposal: Proposal, item: LinkReport, approvals: Approvals | None
    ) -> Note | None:
        """Write the proposal's cost if nothing objects. Returns the objection, or None if the cost is in force."""
        name = item.name
        old_cost = self._watch.cost(name)
        if proposal.cost == old_cost:
            return None
        link = LinkId(snapshot.own.router, item.address)
        if type(proposal.cost) is int and is_escape(snapshot, link, proposal.cost):
            return self._escape(snapshot, proposal, item, approvals)
        undoes = self._undoes(proposal, item)
        if proposal.is_across:
            self._visits.want(snapshot.now)
            if snapshot.whole and not snapshot.whole.is_partial:
                snapshot = self._widest(snapshot)
            elif proposal.cost != item.baseline and not undoes:
                return _GATHERING_AREAS
        if note := self._pair_objection(snapshot, proposal, name, link):
            return note
        if note := self._trial_objection(name, undoes=undoes):
            return note
        if note := self._gate.objection(snapshot, proposal, item, approvals, undoes=undoes, hears=self._hears):
            return note
        if mirror := mirror_of(snapshot, link, proposal.cost):
            self.pair = Pair(link, proposal.cost, *mirror, proposal.reason, proposal.text[:_PAIR_TEXT_LIMIT])
        if not undoes and (note := self._take_turn(snapshot, proposal, item)):
            return note
        if mirror and (note := self._await_other_end(snapshot, proposal, item)):
            return note
        if note := self.change.write(snapshot, name, proposal, self.window):
            return note
        self._last_step[name] = (old_cost, proposal.cost)
        self.pair = None
        if approvals:
            approvals.made()
        if undoes:
            self._guard.failed(name, snapshot.now)
        return None

    def _escape(
        self, snapshot: Snapshot, proposal: Proposal, item: LinkReport, approvals: Approvals | None
    ) -> Note | None:
        """It has no trial, since a rollback could only lose the traffic again, and the other end cannot be asked."""
        note = self._trial_objection(item.name, undoes=False)
        note = note or self._gate.objection(snapshot, proposal, item, approvals, undoes=False)
        note = note or self._costs.write(item.name, proposal.cost, proposal.reason, proposal.text, snapshot.now)
        if approvals and not note:
            approvals.made()
        return note

    def _await_other_end(self, snapshot: Snapshot, proposal: Proposal, item: LinkReport) -> Note | None:
        """Why we must still wait for the other end; None once it has answered that it will follow."""
        pair = self.pair
        assert pair
        answer = snapshot.peers[pair.far.router].turn.pair
        if not answer or not answer.is_ready or not _is_same_step(answer, pair):
            if self.change.state is ChangeState.IDLE:
                self.change.take_turn(snapshot, item, proposal.cost)  # a claim gives the wait a deadline
            return Note("turn", f"waiting for the other end, {snapshot.name(pair.far)}, to be ready")
        self.ends.lead(item.name, pair, snapshot.area)
        self._far_names[item.name] = snapshot.router_name(pair.far.router)
        self.ends.watch(snapshot.now + _PAIR_SECONDS)
        return None

    def _take_turn(self, snapshot: Snapshot, proposal: Proposal, item: LinkReport) -> Note | None:
        """Why another router goes first. A planner's request, or a router without peers, needs no claim."""
        if proposal.has_turn or not snapshot.peers:
            return turn_objection(snapshot, None, (LinkId(snapshot.own.router, item.address), proposal.cost))
        return self.change.take_turn(snapshot, item, proposal.cost)

    def _hot_link_notes(self, snapshot: Snapshot, notes: dict[str, Note], is_deciding: bool) -> dict[str, Note]:
        """A note for each hot link, by interface name: why it is barred, the strategy's note, or a general one."""
        limits = self._guard.limits
        hot = [i for i in snapshot.own.links if i.recent > limits.hot * i.capacity and (i.capacity or i.dropped)]
        if not hot:
            return {}
        if self.trial:
            fallback = _verifying(self.trial)
        elif snapshot.own.measured_for < limits.quiet:
            fallback = IN_MOTION
        elif is_deciding:
            fallback = _DECIDING
        else:
            fallback = Note("no-proposal", f"it is hot, but the {snapshot.own.strategy} strategy proposes nothing")
        return {i.name: self._bars.on(i.name, snapshot.now) or notes.get(i.name) or fallback for i in hot}

    def _publish(self, notes: dict[str, Note]) -> None:
        """Make these the standing notes, and log those whose code is new.

        A note that stands both for the area and for an interface is logged only for the interface, unless it was
        logged for the area at an earlier poll.
        """
        for name, note in notes.items():
            earlier = self.notes.get(name)
            if note.code in _UNLOGGED or (earlier and earlier.code == note.code):
                continue
            if name != AREA:
                if note != self._logged_for_area:
                    self._history.add_once("declined", note.code, name, note.text)
            elif not any(other == note for key, other in notes.items() if key != AREA):
                self._history.add_once("declined", note.code, None, note.text)
                self._logged_for_area = note
        if notes.get(AREA) != self._logged_for_area:
            self._logged_for_area = None
        self.notes = notes


def _is_asked_of_us(snapshot: Snapshot, pair: Pair, sender: str) -> bool:
    """Whether the sender asks us to follow its own end of a link to us, in a change that it has not yet made."""
    if pair.is_ready or pair.far.router != snapshot.own.router or pair.link.router != sender:
        return False
    area = snapshot.area
    return area.far_ends.get(pair.far) == pair.link and area.costs[pair.link] != pair.cost


def _is_same_step(one: Pair, other: Pair) -> bool:
    return (one.link, one.cost, one.far, one.far_cost) == (other.link, other.cost, other.far, other.far_cost)


def _verifying(trial: Trial) -> Note:
    return Note("verifying", f"watching the outcome of the change on {trial.name}")
