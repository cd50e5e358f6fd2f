"""Guard, apply and verify, for one area."""

from trimtab.control.approval import Approvals
from trimtab.control.guard import turn_objection
from trimtab.control.history import History
from trimtab.control.station import Station
from trimtab.control.trial import KEPT, WORSE, Trial, Verdict
from trimtab.errors import RouterError, StorageError
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import DRY_RUN, LinkReport
from trimtab.router.view import Router
from trimtab.strategies.base import AREA, VETO, Decision, Note, Proposal, Snapshot, Strategy

_IN_MOTION = Note("motion", "the topology has just changed; waiting for it to settle")
_CLAIMING = Note("turn", "telling the other routers before it changes")
# Waits of a few seconds show in status, but are no news for the history.
_PASSING = ("motion", "turn", "hold-down", "verifying", "following", "planning")


def _verifying(trial: Trial) -> Note:
    return Note("verifying", f"watching the outcome of the change on {trial.name}")


class AreaControl:
    def __init__(self, strategy: Strategy, station: Station, router: Router, history: History) -> None:
        self.strategy = strategy
        self.decision = Decision()
        self.trial: Trial | None = None
        self.claim = 0.0
        self.notes: dict[str, Note] = {}  # by interface name, or AREA
        self._approvals: Approvals | None = None
        self._claimed_at = 0.0
        self._station = station
        self._router = router
        self._history = history

    def verify(self, snapshot: Snapshot) -> None:
        trial, station = self.trial, self._station
        if trial is None:
            return
        port = station.ports.get(trial.name)
        if not port or port.interface.cost != trial.proposal.cost or station.ledger.held_for(trial.name, snapshot.now):
            self.trial = None  # the cost is no longer the one on trial
        elif verdict := trial.judge(snapshot):
            # A return to the operator's cost needs no proof, only no disproof.
            went_home = trial.name not in station.ledger.changed
            if verdict.outcome == KEPT or (went_home and verdict.outcome != WORSE):
                self._history.add("outcome", verdict.outcome, trial.name, verdict.text)
                self.trial = None
            elif went_home and station.barred(trial.name, snapshot.now):
                self.trial = None
            else:
                self._take_back(trial, verdict, snapshot)

    def act(self, snapshot: Snapshot, decision: Decision | None, approvals: Approvals | None) -> None:
        """Carry out the first proposal that may be, and account for every hot link."""
        self.decision = decision or self.decision._replace(proposals=())
        self._approvals = approvals
        hot = self._station.guard.limits.hot
        claim, self.claim = self.claim, 0.0
        links = {item.address: item for item in snapshot.own.links}
        notes = {
            links[key].name if key else AREA: n for key, n in self.decision.notes.items() if not key or key in links
        }
        refusals = {}
        for proposal in self.decision.proposals:
            item = links.get(proposal.address)
            if item and (refusal := self._try(snapshot, proposal, item, claim)):
                refusals[item.name] = refusal
        for item in snapshot.own.links:
            if item.recent > hot * item.capacity and (item.capacity or item.dropped):
                fallback = Note("no-proposal", f"it is hot, but the {snapshot.own.strategy} strategy proposes nothing")
                if self.trial:
                    fallback = _verifying(self.trial)
                elif decision is None or snapshot.own.measured_for < self._station.guard.limits.quiet:
                    fallback = _IN_MOTION
                notes[item.name] = self._station.barred(item.name, snapshot.now) or notes.get(item.name) or fallback
        notes.update(refusals)
        for name, note in notes.items():
            earlier = self.notes.get(name)
            if note.code not in _PASSING and (not earlier or earlier.code != note.code):
                self._history.add_once("declined", note.code, name or None, note.text)
        self.notes = notes

    def _try(self, snapshot: Snapshot, proposal: Proposal, item: LinkReport, claim: float) -> Note | None:
        station, now, name = self._station, snapshot.now, item.name
        is_veto = proposal.reason == VETO
        if (note := station.barred(name, now)) and not (is_veto and note.code == "frozen"):
            return note
        if self.trial and not (is_veto and self.trial.name == name):
            return _verifying(self.trial)
        if note := station.guard.objection(name, proposal.cost, item.baseline, now, undoes=is_veto):
            return note
        if not self._is_still(now) or snapshot.own.measured_for < station.guard.limits.quiet:
            return _IN_MOTION
        if proposal.cost == station.ports[name].interface.cost:
            return None
        if snapshot.area.costs[LinkId(snapshot.own.router, item.address)] != station.ports[name].interface.cost:
            return Note("mismatch", "ospfd advertises another cost than the interface's")
        if snapshot.own.mode == DRY_RUN:
            return Note(f"dry-run:{proposal.cost}", f"would set cost {proposal.cost}: {proposal.text}")
        # Going back to the operator's cost needs nobody's leave.
        approvals = None if is_veto or proposal.cost == item.baseline else self._approvals
        if approvals and (wait := approvals.recommend(snapshot, name, station.ports[name].interface.cost, proposal)):
            return Note(f"approval:{wait.id}", f"cost {wait.cost} awaits 'trimtab approve {wait.id}': {wait.text}")
        if not is_veto and (note := self._take_turn(snapshot, proposal, item, claim)):
            return note
        if note := self._write(name, proposal.cost, proposal.reason, proposal.text, now):
            return note
        if approvals:
            approvals.made()
        if is_veto:
            station.guard.failed(name, now)
        self.trial = None if is_veto else Trial(snapshot, name, proposal, station.guard.limits)
        return None

    def _take_turn(self, snapshot: Snapshot, proposal: Proposal, item: LinkReport, claim: float) -> Note | None:
        if proposal.has_turn or not snapshot.peers:
            return turn_objection(snapshot, None)
        if self.claim:
            return _CLAIMING  # for another of our links
        if not claim:
            self._claimed_at = snapshot.now
        # The figure stays fixed while we wait, so that every router ranks the claims alike.
        self.claim = claim or round(max(item.recent / item.capacity, 0.001), 3)
        # Our claim takes a poll to reach a rival, whose own takes another to come back.
        slowest = max(report.interval for report in snapshot.reports.values())
        if snapshot.now - self._claimed_at < 1.9 * slowest:
            return _CLAIMING
        return turn_objection(snapshot, self.claim)

    def _is_still(self, now: float) -> bool:
        station = self._station
        limits = station.guard.limits
        return now - station.moved_at >= limits.quiet and now - station.ledger.written_at >= limits.spacing

    def _take_back(self, trial: Trial, verdict: Verdict, snapshot: Snapshot) -> None:
        now = snapshot.now
        if self._is_still(now) and not self._write(trial.name, trial.old_cost, "rollback", verdict.text, now):
            if verdict.outcome == WORSE:
                self._station.guard.failed(trial.name, now)
            self.trial = None

    def _write(self, name: str, cost: int, reason: str, text: str, now: float) -> Note | None:
        station = self._station
        ledger, interface = station.ledger, station.ports[name].interface
        to_baseline = cost == ledger.baseline(interface)
        try:
            # The operator may have typed something since the config was last read.
            view = self._router.read(now, fresh=True)
            if view is not station.view:
                return _IN_MOTION
            ledger.write(view, interface, cost)
            after = self._router.read(now, fresh=True)
            if not to_baseline and interface._replace(cost=cost) not in after.interfaces:
                ledger.owed[name] = ("rollback", f"ospfd took cost {cost} but does not use it")
                station.guard.failed(name, now)
        except (RouterError, StorageError) as error:
            self._history.error("storage" if isinstance(error, StorageError) else "write", error, name)
            station.guard.stumbled(name, now)
            if not to_baseline and name in ledger.changed and cost in ledger.changed[name].live:
                ledger.owed[name] = ("rollback", "the write could not be confirmed")
            return Note("error", f"could not set cost {cost}: {error}")
        station.guard.wrote(name, now, to_baseline=to_baseline)
        self._history.add("change", reason, name, text, interface.cost, cost)
        return None
