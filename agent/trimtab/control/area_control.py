"""Takes one area's decisions through the gate and into the change's state machine, and says why when it does not."""

from trimtab.control import gate
from trimtab.control.approval import Approvals
from trimtab.control.change import Change, ChangeState
from trimtab.control.forgotten import ForgottenCosts
from trimtab.control.guard import turn_objection
from trimtab.control.history import History
from trimtab.control.paired_ends import PairedEnds
from trimtab.control.peer_screen import PeerScreen
from trimtab.control.router_state import RouterState
from trimtab.control.strategy_health import StrategyHealth
from trimtab.control.subscriptions import Subscriptions
from trimtab.control.trial import Trial
from trimtab.control.writer import IN_MOTION, CostWriter
from trimtab.ospf.graph import LinkId
from trimtab.peers.report import LinkReport, Pair
from trimtab.router.view import Router
from trimtab.strategies.base import AREA, VETO, Decision, Note, Proposal, Snapshot, Strategy
from trimtab.strategies.path_rules import mirror_of

# Waits of a few seconds show in status, but are no news for the history.
_PASSING = ("motion", "turn", "hold-down", "verifying", "following", "planning", "gathering")
_PAIR_SECONDS = 4.0  # for the other end to follow, or for ours to go back if it does not
_DECIDING = Note("planning", "the strategy is still deciding")


class AreaControl:
    """One router's control of one area."""

    def __init__(self, strategy: Strategy, station: RouterState, router: Router, history: History) -> None:
        router_state = station  # the keyword is a released one
        self.strategy = strategy
        self.decision = Decision()
        writer = CostWriter(router_state, router, history)
        self.change = Change(router_state, writer, history)
        self.ends = PairedEnds(router_state, writer)
        self.pair: Pair | None = None  # that we ask for, or are ready for
        self.health = StrategyHealth()
        self.screen = PeerScreen()
        self.subscriptions = Subscriptions()
        self.notes: dict[str, Note] = {}  # by interface name, or AREA
        self._decided_on = ""  # the area's digest
        self._forgotten = ForgottenCosts()
        self._last_step: dict[str, tuple[int, int]] = {}  # by interface name: from which cost to which
        self._far_names: dict[str, str] = {}  # by interface name: the router at the other end of a pair
        self._logged_for_area: Note | None = None  # the standing note, if it was logged without an interface
        self._router_state = router_state
        self._history = history

    @property
    def trial(self) -> Trial | None:
        return self.change.trial

    @property
    def claim(self) -> float:
        return self.change.claim

    def verify(self, snapshot: Snapshot) -> None:
        self._router_state.router_namers[snapshot.area.id] = snapshot.router_name
        if self.trial:
            self.subscriptions.hears(self.trial.routers, snapshot.now)
        self.change.step(snapshot.now, snapshot)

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
        for proposal in (*self.decision.proposals, *self._releases_forgotten(snapshot)):
            item = links.get(proposal.address)
            if item and (refusal := self._try(snapshot, proposal, item, approvals)):
                refusals[item.name] = refusal
        self.pair = self.ends.ready(snapshot.now) or self.pair
        waiting = refusals.get(self.change.claimed_for)
        if self.change.state is ChangeState.CLAIMING and (not waiting or waiting.code != "turn"):
            self.change.withdraw_claim(snapshot.now)
        notes = {links[key].name: note for key, note in self.decision.notes.items() if key in links}
        if AREA in self.decision.notes:
            notes[AREA] = self.decision.notes[AREA]
        self._publish({**notes, **self._hot_link_notes(snapshot, notes, decision is None), **refusals})

    def _answer_pairs(
        self, snapshot: Snapshot, links: dict[str, LinkReport], approvals: Approvals | None
    ) -> dict[str, Note]:
        """Agree to follow the other end of a link, if our half passes the gate. Returns the refusals."""
        refusals, now = {}, snapshot.now
        for report in snapshot.peers.values():
            if report.on_trial and any(self.ends.follows(item.name, report.router) for item in links.values()):
                self.ends.watch(now + 2 * snapshot.own.interval)  # so that a rollback is followed as quickly
            pair = report.pair
            if not pair or pair.is_ready or pair.far.router != snapshot.own.router or self.trial:
                continue
            item, area = links.get(pair.far.address), snapshot.area
            if not item or pair.link.router != report.router or area.far_ends.get(pair.far) != pair.link:
                continue
            if area.costs[pair.link] == pair.cost:
                continue  # a late report; the change has been made
            half = Proposal(item.address, pair.far_cost, pair.reason, pair.text)
            undoes = self._undoes(half, item) or (pair.reason == VETO and self.ends.follows(item.name, report.router))
            if note := gate.objection(self._router_state, snapshot, half, item, approvals, undoes=undoes, follows=True):
                refusals[item.name] = note
            else:
                self.ends.agree(item.name, pair, area, now, max(report.interval, snapshot.own.interval))
                self._far_names[item.name] = snapshot.router_name(report.router)
        return refusals

    def _undoes(self, proposal: Proposal, item: LinkReport) -> bool:
        is_step_back = self._last_step.get(item.name) == (
            proposal.cost,
            self._router_state.interfaces[item.name].interface.cost,
        )
        return proposal.reason == VETO and (is_step_back or proposal.cost == item.baseline)

    def _releases_forgotten(self, snapshot: Snapshot) -> list[Proposal]:
        router_state, decision = self._router_state, self.decision
        changed = router_state.ledger.changed if not router_state.draining else {}
        mentioned = {*decision.holds, *(proposal.address for proposal in decision.proposals)} if changed else set()
        items = [item for item in snapshot.own.links if item.name in changed and item.address not in mentioned]
        return self._forgotten.releases(snapshot, items, router_state.guard.limits)

    def _try(
        self, snapshot: Snapshot, proposal: Proposal, item: LinkReport, approvals: Approvals | None
    ) -> Note | None:
        router_state, change, name = self._router_state, self.change, item.name
        cost = router_state.interfaces[name].interface.cost
        if proposal.cost == cost:
            return None
        link, undoes = LinkId(snapshot.own.router, item.address), self._undoes(proposal, item)
        far = snapshot.area.far_ends.get(link)
        # This end may carry little but acknowledgements, so only a planner or the other end knows if it is needed.
        if far and self.ends.follows(name, far.router) and not proposal.has_turn:
            return Note("following", f"its cost follows that of {snapshot.name(far)}")
        if far and self.ends.is_coupled(name) and far.router not in snapshot.peers:
            far_name = self._far_names.get(name, far.router)  # the snapshot has no name for a silent router
            return Note("other-end", f"both ends must change together, and the agent on {far_name} is silent")
        if change.trial and not (undoes and change.state is ChangeState.VERIFYING and change.trial.name == name):
            return _verifying(change.trial)
        if note := gate.objection(
            router_state, snapshot, proposal, item, approvals, undoes=undoes, hears=self.subscriptions.hears
        ):
            return note
        if mirror := mirror_of(snapshot, link, proposal.cost):
            self.pair = Pair(link, proposal.cost, *mirror, proposal.reason, proposal.text[:300])
        if not undoes and (note := self._take_turn(snapshot, proposal, item)):
            return note
        if mirror and (note := self._await_other_end(snapshot, proposal, item)):
            return note
        if note := change.write(snapshot, name, proposal):
            return note
        self._last_step[name], self.pair = (cost, proposal.cost), None
        if approvals:
            approvals.made()
        if undoes:
            router_state.guard.failed(name, snapshot.now)
        return None

    def _await_other_end(self, snapshot: Snapshot, proposal: Proposal, item: LinkReport) -> Note | None:
        """None once it has answered that it will follow."""
        pair = self.pair
        assert pair
        answer = snapshot.peers[pair.far.router].pair
        if not answer or not answer.is_ready or answer[:4] != pair[:4]:
            if self.change.state is ChangeState.IDLE:
                self.change.take_turn(snapshot, item, proposal.cost)  # for the deadline
            return Note("turn", f"waiting for the other end, {snapshot.name(pair.far)}, to be ready")
        self.ends.lead(item.name, pair, snapshot.area)
        self._far_names[item.name] = snapshot.router_name(pair.far.router)
        self.ends.watch(snapshot.now + _PAIR_SECONDS)
        return None

    def _take_turn(self, snapshot: Snapshot, proposal: Proposal, item: LinkReport) -> Note | None:
        if proposal.has_turn or not snapshot.peers:
            return turn_objection(snapshot, None, (LinkId(snapshot.own.router, item.address), proposal.cost))
        return self.change.take_turn(snapshot, item, proposal.cost)

    def _hot_link_notes(self, snapshot: Snapshot, notes: dict[str, Note], is_deciding: bool) -> dict[str, Note]:
        limits = self._router_state.guard.limits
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
        return {i.name: self._router_state.barred(i.name, snapshot.now) or notes.get(i.name) or fallback for i in hot}

    def _publish(self, notes: dict[str, Note]) -> None:
        """Make these the standing notes, and log those whose code is new.

        A note that stands both for the area and for an interface is logged only for the interface, unless it was
        logged for the area at an earlier poll.
        """
        for name, note in notes.items():
            earlier = self.notes.get(name)
            if note.code in _PASSING or (earlier and earlier.code == note.code):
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


def _verifying(trial: Trial) -> Note:
    return Note("verifying", f"watching the outcome of the change on {trial.name}")
