"""The one test that every proposal must pass, whichever strategy or peer it comes from and whatever its reason."""

from collections.abc import Callable, Collection

from trimtab.control.change.approval import Approvals
from trimtab.control.change.bars import Bars
from trimtab.control.change.guard import Guard
from trimtab.control.change.trial import routers_on_paths
from trimtab.control.costs.owner import IN_MOTION
from trimtab.control.router_watch import RouterWatch
from trimtab.errors import printable
from trimtab.ospf.graph import LinkId
from trimtab.ospf.reroute import reroute_by_costs
from trimtab.peers.report import DRY_RUN, LinkReport
from trimtab.strategies.base import REASONS, Note, Proposal, Snapshot
from trimtab.strategies.detours import GATHERING
from trimtab.strategies.path_rules import changes_for, is_escape, path_objection

_SHOWN_CHARACTERS = 60  # of a malformed proposal


class Gate:
    """For one router."""

    def __init__(self, watch: RouterWatch, bars: Bars, guard: Guard) -> None:
        self._watch, self._bars, self._guard = watch, bars, guard

    def objection(
        self,
        snapshot: Snapshot,
        proposal: Proposal,
        item: LinkReport,
        approvals: Approvals | None,
        *,
        undoes: bool,
        follows: bool = False,
        hears: Callable[[Collection[str], float], bool] = lambda *_: True,
    ) -> Note | None:
        """Why this cost may not be written now. One that `undoes` our last change need not wait for the hold-down.

        One that `follows` is our half of a change that the other end of the link has proposed. `hears` asks routers
        for their reports, and tells whether they have had time to answer.
        """
        name, now, area = item.name, snapshot.now, snapshot.area
        link = LinkId(snapshot.own.router, item.address)
        cost = self._watch.cost(name)
        if type(proposal.cost) is not int or proposal.reason not in REASONS:
            asked = printable(repr((proposal.cost, proposal.reason)), _SHOWN_CHARACTERS)
            return Note("malformed", f"the strategy asked for {asked}, not a cost and a reason")
        if note := self._bars.on(name, now):
            return note
        if note := self._guard.objection(name, proposal.cost, item.baseline, now, undoes=undoes):
            return note
        # The other end's escape is motion too, and nothing gets through until both have been made.
        is_urgent = is_escape(snapshot, link, proposal.cost)
        quiet = 0.0 if is_urgent else self._guard.limits.quiet
        if snapshot.own.measured_for < quiet or (self._watch.routes_due is not None and not is_urgent):
            return IN_MOTION
        if self._watch.until_next_lsa(now) and not is_urgent:
            return IN_MOTION
        if area.costs.get(link) != cost:
            return Note("mismatch", "the daemon advertises another cost than the interface's")
        changes = ((link, proposal.cost),) if follows else changes_for(snapshot, link, proposal.cost)
        reroute = reroute_by_costs(area, changes)
        # The routers are asked before the next test, so that their reports come while the paths settle.
        is_heard = follows or is_urgent or hears(routers_on_paths(reroute, changes, link.router), now)
        if now - self._watch.topology[snapshot.part_with(link).area.id].touched_at(reroute, link.router) < quiet:
            return IN_MOTION
        if not is_heard:
            return GATHERING
        # The end that leads has tested the paths that both ends make together.
        if not follows and (note := path_objection(snapshot, link, proposal.cost)):
            return note
        if snapshot.own.mode == DRY_RUN:
            return Note(f"dry-run:{proposal.cost}", f"would set cost {proposal.cost}: {proposal.text}")
        # The operator's own cost needs nobody's approval.
        if not approvals or proposal.cost == item.baseline:
            return None
        if wait := approvals.recommend(snapshot, name, cost, proposal):
            return Note(f"approval:{wait.id}", f"cost {wait.cost} awaits 'trimtab approve {wait.id}': {wait.text}")
        return None
