"""The life of one cost change, as a state machine. It steps at every poll, and each state but IDLE has a deadline.

IDLE -> CLAIMING -> VERIFYING -> REVERTING -> CONFIRMING, and from each of them back to IDLE.
"""

import math
from enum import Enum, auto

from trimtab.control.change.bars import Bars
from trimtab.control.change.guard import Guard, turn_objection
from trimtab.control.change.limits import Limits
from trimtab.control.change.trial import Trial, longest_trial
from trimtab.control.costs.owner import RouterCosts
from trimtab.control.history import History
from trimtab.control.router_watch import RouterWatch
from trimtab.control.verdict.judge import ABANDONED, COLLAPSE, KEPT, OFF_FORECAST, UNVERIFIED, WORSE, Verdict
from trimtab.ospf.graph import Area, LinkId
from trimtab.peers.report import Avoidance, LinkReport, lifetime
from trimtab.strategies.base import VETO, Note, Proposal, Snapshot
from trimtab.units import format_seconds

CONFIRMED, UNCONFIRMED = "harmful", "unconfirmed"  # outcomes of a change that was taken back for lost traffic

_CLAIM_SECONDS = 120.0  # long enough to wait out a few other routers' trials
_REVERT_SECONDS = 10.0  # of retrying a rollback while the rest of the area waits
_CONFIRM_SECONDS = 10.0  # TCP's retransmissions come within this, after an outage of a few seconds
_CONFIRM_POLLS = 3  # added to that, for the reports that show them
# A claim takes one poll to reach a rival, and the rival's takes another to come back. Polls jitter, so just under 2.
_CLAIM_POLLS = 1.9
_LEAST_CLAIM = 0.001  # claims are rounded to three places, and 0 means none
_CLAIMING = Note("turn", "telling the other routers before it changes")


class ChangeState(Enum):
    """Where one area's change stands on this router."""

    IDLE = "idle"
    CLAIMING = "claiming"  # telling the peers, and waiting for its turn
    VERIFYING = "verifying"  # the new cost is in force, and on trial
    REVERTING = "reverting"  # the old cost is still to be written
    CONFIRMING = "confirming"  # the old cost is back; watching whether the lost traffic returns


class ChangeEvent(Enum):
    """What moves a change from one state to the next."""

    CLAIMED = auto()
    WITHDRAWN = auto()  # the proposal is no longer made, or no longer passes the gate
    WRITTEN = auto()
    PASSED = auto()
    FAILED = auto()
    REVERTED = auto()
    TRAFFIC_RETURNED = auto()
    SUPERSEDED = auto()  # someone else has set the cost, or the interface has gone
    TIMEOUT = auto()


def longest_change(limits: Limits, interval: float, seconds_to_move: float = 0.0) -> float:
    """The most seconds from a write until the machine is idle again, when routers report every `interval` seconds."""
    waiting = 2 * (seconds_to_move + lifetime(interval))  # after the write, and again after the rollback
    return longest_trial(limits, interval) + _REVERT_SECONDS + _CONFIRM_SECONDS + waiting


class Change:
    """One area's change in progress on this router. Times are monotonic seconds."""

    def __init__(self, watch: RouterWatch, bars: Bars, costs: RouterCosts, guard: Guard, history: History) -> None:
        self.state = ChangeState.IDLE
        self.deadline = math.inf
        self.trial: Trial | None = None  # from VERIFYING on
        self.claim = 0.0  # in CLAIMING: the link's utilisation, by which rival claims are ranked
        self.claimed_for = ""  # in CLAIMING: the interface's name
        self._claimed_at = self._written_at = self._measured_at = 0.0
        self._area = ""
        self._claimed_costs: tuple[str, int, int] | None = None
        self._avoidance: Avoidance | None = None
        self._watch, self._bars, self._costs, self._guard, self._history = watch, bars, costs, guard, history

    @property
    def costs(self) -> tuple[str, int, int] | None:
        """The address of the link that is claimed or on trial, its old cost and its new one."""
        if self.trial:
            return self.trial.link.address, self.trial.old_cost, self.trial.proposal.cost
        return self._claimed_costs if self.state is ChangeState.CLAIMING else None

    def step(self, now: float, snapshot: Snapshot | None) -> None:
        """Advance by one poll. Without a snapshot, as when the counters fail, only deadlines and rollbacks do."""
        if snapshot:
            self._measured_at = now
        state = None
        while self.state not in (state, ChangeState.IDLE):  # so that a failed change is reverted in the same poll
            state = self.state
            if event := self._event(now, snapshot):
                self._handle(event, now)

    def take_turn(self, snapshot: Snapshot, item: LinkReport, cost: int) -> Note | None:
        """Claim the turn to change a link. Returns why it must wait, or None once the cost may be written."""
        name, link = item.name, LinkId(snapshot.own.router, item.address)
        if self.state is ChangeState.IDLE:
            # The figure stays fixed while we wait, so that every router ranks the claims alike.
            self.claim = round(max(item.utilization, _LEAST_CLAIM), 3)
            self.claimed_for = name
            self._handle(ChangeEvent.CLAIMED, snapshot.now)
        if self.claimed_for == name:
            self._claimed_costs = (item.address, snapshot.area.costs[link], cost)
        slowest = max(report.interval for report in snapshot.reports.values())
        if self.claimed_for != name or snapshot.now - self._claimed_at < _CLAIM_POLLS * slowest:
            return _CLAIMING
        return turn_objection(snapshot, self.claim, (link, cost))

    def withdraw_claim(self, now: float) -> None:
        self._handle(ChangeEvent.WITHDRAWN, now)

    def write(self, snapshot: Snapshot, name: str, proposal: Proposal, window: float) -> Note | None:
        """Put the cost in force and on trial; or say why it could not be. `window` is measure.sustain."""
        trial = Trial(snapshot, name, proposal, self._guard.limits, window)
        if note := self._costs.write(name, proposal.cost, proposal.reason, proposal.text, snapshot.now):
            return note
        self.trial, trial.written_at = trial, self._costs.ledger.written_at
        self._area = snapshot.part_with(trial.link).area.id
        self._written_at = snapshot.now
        self._handle(ChangeEvent.WRITTEN, snapshot.now)
        return None

    def judge_between_polls(self, now: float, area: Area) -> None:
        """Take back our end of a pair if the other has not followed, without waiting for a slow poll."""
        trial = self.trial
        if trial and self.state is ChangeState.VERIFYING and trial.abandon_if_alone(area, now):
            self._handle(self._verdict_event(trial, now), now)
        if self.state is ChangeState.REVERTING:
            self.step(now, None)

    def cancel(self, now: float) -> None:
        """Go idle without a verdict or a rollback."""
        self._handle(ChangeEvent.SUPERSEDED, now)

    def _handle(self, event: ChangeEvent, now: float) -> None:
        """The transition table. An event that is not listed for the present state is ignored."""
        trial = self.trial
        match self.state, event:
            case _, ChangeEvent.SUPERSEDED:
                self._enter(ChangeState.IDLE)
            case ChangeState.IDLE, ChangeEvent.CLAIMED:
                self._claimed_at = now
                self._enter(ChangeState.CLAIMING, now + _CLAIM_SECONDS)
            case ChangeState.CLAIMING, ChangeEvent.WITHDRAWN | ChangeEvent.TIMEOUT:
                self._enter(ChangeState.IDLE)
            case _, ChangeEvent.WRITTEN if trial:
                self._enter(ChangeState.VERIFYING, trial.deadline)
            case ChangeState.VERIFYING, ChangeEvent.PASSED if trial and trial.verdict:
                self._history.add("outcome", trial.verdict.outcome, trial.name, trial.verdict.text)
                self._enter(ChangeState.IDLE)
            case ChangeState.VERIFYING, ChangeEvent.FAILED if trial:
                self._record_failure(trial, now)
                self._enter(ChangeState.REVERTING, now + _REVERT_SECONDS + trial.interval)
            case ChangeState.REVERTING, ChangeEvent.REVERTED if trial and trial.lost_traffic:
                seconds = trial.seconds_to_move + _CONFIRM_SECONDS + _CONFIRM_POLLS * trial.interval
                self._enter(ChangeState.CONFIRMING, now + self._watch.until_next_lsa(now) + seconds)
            case ChangeState.REVERTING, ChangeEvent.REVERTED:
                self._enter(ChangeState.IDLE)
            case ChangeState.REVERTING, ChangeEvent.TIMEOUT if trial and trial.verdict:
                # The ledger goes on trying, and the rest of the area need not wait for that.
                self._costs.give_back(trial.name, "rollback", trial.verdict.text)
                self._enter(ChangeState.IDLE)
            case ChangeState.CONFIRMING, ChangeEvent.TRAFFIC_RETURNED if trial:
                self._record_cause(trial)
                self._enter(ChangeState.IDLE)
            case ChangeState.CONFIRMING, ChangeEvent.TIMEOUT if trial:
                self._record_doubt(trial, now)
                self._enter(ChangeState.IDLE)

    def _enter(self, state: ChangeState, deadline: float = math.inf) -> None:
        self.state, self.deadline = state, deadline
        if state is not ChangeState.CLAIMING:
            self.claim, self.claimed_for = 0.0, ""
        if state is ChangeState.IDLE:
            self.trial = self._avoidance = None

    def _event(self, now: float, snapshot: Snapshot | None) -> ChangeEvent | None:
        """Do the present state's work for this poll, and return the event that ends the state, if any."""
        trial = self.trial
        if trial is None:
            return self._timeout(now)
        if self.state is ChangeState.CONFIRMING:
            if snapshot and trial.has_returned(snapshot):
                return ChangeEvent.TRAFFIC_RETURNED
            return self._timeout(now)
        if self._is_superseded(trial, now):
            return ChangeEvent.SUPERSEDED
        if self.state is ChangeState.VERIFYING:
            return self._judge(trial, now, snapshot)
        # Only traffic that is being cut off is worth the end of a graceful restart.
        if trial.verdict and (trial.verdict.outcome in (COLLAPSE, ABANDONED) or not self._watch.restart):
            refusal = self._costs.write(trial.name, trial.old_cost, "rollback", trial.verdict.text, now)
            if refusal is None:
                return ChangeEvent.REVERTED
        return self._timeout(now)

    def _timeout(self, now: float) -> ChangeEvent | None:
        return ChangeEvent.TIMEOUT if now >= self.deadline else None

    def _is_superseded(self, trial: Trial, now: float) -> bool:
        """Whether the interface has gone, or someone else has set its cost."""
        scoped = self._watch.interfaces.get(trial.name)
        if not scoped or self._costs.held_for(trial.name, now):
            return True
        # Our view still has the old cost if the router has not been readable since the write.
        return self._watch.seen_at > self._written_at and scoped.interface.cost != trial.proposal.cost

    def _judge(self, trial: Trial, now: float, snapshot: Snapshot | None) -> ChangeEvent | None:
        if snapshot:
            trial.judge(snapshot)
        elif now >= min(self.deadline, self._measured_at + lifetime(trial.interval) / 2):
            trial.verdict = Verdict(UNVERIFIED, "the outcome is unknown: this router's own measurements failed")
        return self._verdict_event(trial, now) if trial.verdict else None

    def _verdict_event(self, trial: Trial, now: float) -> ChangeEvent:
        """PASSED if the new cost stays, and FAILED if it must be taken back."""
        assert trial.verdict
        outcome = trial.verdict.outcome
        if outcome in (KEPT, OFF_FORECAST) or trial.must_stay:
            return ChangeEvent.PASSED
        if trial.name in self._costs.changed:
            return ChangeEvent.FAILED
        # The change was a return to the baseline. That needs no proof of success, so only proven harm undoes it,
        # and after a veto only a loss of traffic or a broken pair.
        is_harm = outcome in (COLLAPSE, ABANDONED) or (outcome == WORSE and trial.proposal.reason != VETO)
        if is_harm and not self._bars.on(trial.name, now):
            return ChangeEvent.FAILED
        return ChangeEvent.PASSED

    def _record_failure(self, trial: Trial, now: float) -> None:
        """Pause the interface and avoid a lossy path. This precedes the rollback, so a crash cannot lose it."""
        guard, verdict = self._guard, trial.verdict
        assert verdict
        self._history.outcomes[verdict.outcome] += 1  # its text goes into the history with the rollback
        if verdict.outcome in (UNVERIFIED, ABANDONED):
            return
        guard.failed(trial.name, now, spared_standby=trial.spares_standby)
        # The paths of the baseline costs are never avoided.
        if (trial.lost_traffic or verdict.is_unused) and trial.reroute.gaining and not trial.is_return:
            cause = verdict.discarding.cause if verdict.discarding else ""
            text = f"at cost {trial.proposal.cost}, {verdict.text.removeprefix('traffic collapsed: ')}"
            self._avoidance = Avoidance(trial.name, trial.suspect_links(), cause, text, 0.0)
            seconds = guard.avoid(self._area, self._avoidance, now)
            self._avoidance = self._avoidance._replace(seconds=seconds)

    def _record_cause(self, trial: Trial) -> None:
        """Traffic returned after the rollback, so the pause and the avoidance stand."""
        text = "traffic returned once the change was taken back, so the change was the cause"
        if self._avoidance:
            text += f"; that path is avoided for {format_seconds(self._avoidance.seconds)}"
        self._history.add("outcome", CONFIRMED, trial.name, text)

    def _record_doubt(self, trial: Trial, now: float) -> None:
        """Traffic was not seen to return. If it was measured, the change is no longer held responsible."""
        if self._measured_at < now:
            text = "whether traffic returned is unknown, so the change is taken to have been the cause"
        else:
            text = "traffic did not return once the change was taken back, so it had probably ended by itself"
            self._guard.retract_failure(trial.name, now, was_avoided=bool(self._avoidance))
        self._history.add("outcome", UNCONFIRMED, trial.name, text)
