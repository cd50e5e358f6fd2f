"""One change on trial: whether its outcome can be measured at all, and what the verdict means for its paths."""

from trimtab.control.change.limits import Limits
from trimtab.control.verdict.account import Account
from trimtab.control.verdict.judge import ABANDONED, LONGEST_WATCH, UNVERIFIED, WORSE, Verdict, is_measured_for, judge
from trimtab.ospf.domain import Domain
from trimtab.ospf.graph import Area, CostChanges, LinkId
from trimtab.ospf.reroute import Reroute, reroute_by_costs, rerouted_since
from trimtab.peers.report import lifetime
from trimtab.strategies.base import RELEASE, Proposal, Snapshot
from trimtab.strategies.intent_rules import spared
from trimtab.strategies.path_rules import changes_for

_FOLLOW_SECONDS = 1.5  # for the other end of a pair: a second to write, and time for its LSA to come
_MOST_NAMED = 4  # routers in one message, to keep it to a line


def longest_trial(limits: Limits, interval: float) -> float:
    """The most seconds that a trial lasts, among routers that report every `interval` seconds."""
    return LONGEST_WATCH * limits.verify + lifetime(interval)


def routers_on_paths(reroute: Reroute, changes: CostChanges, own_router: str) -> set[str]:
    """The other routers whose reports a change needs: those on its old and new paths, and the changed links' owners."""
    owners = (link.router for link, _ in changes)
    return {*reroute.routers, *owners} - {own_router}


class Trial:
    """One change, from the snapshot that it was made on until its verdict.

    `name` is the interface. `interval` is the slowest poll on the paths in seconds, and `deadline` is monotonic.
    `window` is the seconds that a report's recent means cover.
    """

    def __init__(self, before: Snapshot, name: str, proposal: Proposal, limits: Limits, window: float) -> None:
        self.name = name
        self.link = LinkId(before.own.router, proposal.address)
        self.old_cost = before.area.costs[self.link]
        self.proposal = proposal
        self.is_across = isinstance(before.area, Domain)
        self.is_return = proposal.cost == before.baseline(self.link)
        self._changes = changes_for(before, self.link, proposal.cost)  # ours first, then any other end's
        self.reroute = reroute_by_costs(before.area, self._changes)
        self.routers = routers_on_paths(self.reroute, self._changes, self.link.router)
        self.written_at = before.now  # later than that, in a poll that had to plan first
        self.verdict: Verdict | None = None
        self.must_stay = False  # the other end of a pair could not go back with it
        self._is_back = False  # the old cost is advertised again
        self._before = before
        self._limits = limits
        self._account = Account(before, [link.router for link, _ in self._changes], self.reroute, proposal, window)
        self._silent: list[str] = []  # the peers whose silence was the evidence
        self.spares_standby = proposal.reason == RELEASE and bool(spared(before, self.reroute))
        self._undisturbed_digest = ""
        self.interval = max(before.reports[router].interval for router in self._account.routers)
        self.seconds_to_move = before.seconds_to_move({*self.routers, self.link.router})
        # The routers see the new cost by their next poll, and measure afresh once the slowest has moved.
        self._routes_due = before.now + self.seconds_to_move + self.interval if self.seconds_to_move else None
        self.deadline = (self._routes_due or before.now) + longest_trial(limits, self.interval)

    def judge(self, after: Snapshot) -> Verdict | None:
        """Call once a poll. None while the outcome is still open."""
        if self.verdict is None:
            self.verdict = self._judge(after)
        return self.verdict

    def abandon_if_alone(self, area: Area, now: float) -> bool:
        """Give the verdict ABANDONED if the other end of a pair is overdue. Returns whether there is a verdict."""
        missing = [link for link, cost in self._changes[1:] if area.costs.get(link) != cost]
        if missing and now - self.written_at >= _FOLLOW_SECONDS:
            self.verdict = Verdict(ABANDONED, f"the other end, {self._before.name(missing[0])}, did not change with it")
        return self.verdict is not None

    @property
    def lost_traffic(self) -> bool:
        """Whether the verdict was that traffic stopped arriving."""
        return bool(self.verdict and (self.verdict.loss or self.verdict.discarding or self._silent))

    def has_returned(self, after: Snapshot) -> bool:
        """Whether what was lost is back, now that the old cost is."""
        assert self.verdict
        if after.area.costs.get(self.link) != self.old_cost or not after.measured_for(self.link.router):
            return False
        if loss := self.verdict.loss:
            if not self._is_back:
                self._is_back = True
                self._account.measure_afresh(after.now)
            self._account.add(after, is_advertised=True)
            now = self._account.flow(loss.group)
            return is_measured_for(now.seconds, self._limits) and now.lost < max(loss.lost, 0.0) / 2
        if self.verdict.discarding:
            return self.verdict.discarding.has_eased(after)
        return all(after.measured_for(peer) and self._account.is_new(after.reports[peer]) for peer in self._silent)

    def suspect_links(self) -> tuple[LinkId, ...]:
        """The new paths; or those that lead to or from one router, if the loss was seen there."""
        assert self.verdict
        gaining, discarding, loss = self.reroute.gaining, self.verdict.discarding, self.verdict.loss
        router = discarding.router if discarding else loss and loss.group.router
        near = {edge.link for edge in self._before.area.edges if router in (edge.source, edge.target)}
        if not discarding:  # anything on those paths may be the cause
            swaps = ({link for link, share in swap if share > 0} for swap in self.reroute.swaps)
            near = {link for new_path in swaps if new_path & near for link in new_path}
        return tuple(link for link in gaining if link in near) or gaining

    def _judge(self, after: Snapshot) -> Verdict | None:
        account, is_due = self._account, after.now >= self.deadline
        if self._is_disturbed(after):
            return Verdict(UNVERIFIED, "the topology moved before the outcome could be measured")
        if self.link not in after.links:
            return Verdict(UNVERIFIED, "the outcome is unknown: the link is no longer measured")
        is_advertised = all(after.area.costs[link] == cost for link, cost in self._changes)
        if self._routes_due and after.now >= self._routes_due:
            self._routes_due = None
            account.measure_afresh(after.now)
        account.add(after, is_advertised=is_advertised)
        if self.abandon_if_alone(after.area, after.now):
            return self.verdict
        statement = account.statement(self._limits)
        if self._routes_due:  # until every router has moved, an empty new path means nothing
            statement = statement._replace(seconds=0.0, new_paths=None)
        if verdict := judge(statement, self._limits, is_return=self.is_return, is_due=is_due):
            peers = [router for router in account.routers if router != self.link.router]
            if verdict.is_unused and not any(map(account.seconds_at, peers)):
                self._silent = peers  # the new path drops their reports too
            return verdict
        if restarting := sorted(after.restarting.intersection(account.routers)):
            return self._unreported(restarting)
        if not is_advertised:
            return Verdict(UNVERIFIED, "the daemon never advertised the new cost") if is_due else None
        if silent := [router for router in account.routers if router not in after.reports]:
            return self._for_silence(silent)
        if is_due:
            lagging = (one for one in account.routers if not is_measured_for(account.seconds_at(one), self._limits))
            return self._unreported(list(lagging))
        return None

    def _for_silence(self, silent: list[str]) -> Verdict:
        """The verdict when the reports of routers on the paths have lapsed, and the others show no harm."""
        for link, _ in self._changes[1:]:
            if link.router in silent:
                self.must_stay = True
                text = f"the agent of the other end, {self._before.name(link)}, has fallen silent"
                return Verdict(UNVERIFIED, f"{text}; traffic still flows, so both ends stay as they are")
        if self.is_return:
            return self._unreported(silent)
        self._silent = silent
        return Verdict(WORSE, f"no report has come from {self._names(silent)} since the change")

    def _unreported(self, routers: list[str]) -> Verdict:
        return Verdict(UNVERIFIED, f"the outcome is unknown: no fresh report from {self._names(routers)}")

    def _names(self, routers: list[str]) -> str:
        """From before the change, when all were heard."""
        return ", ".join(map(self._before.router_name, routers[:_MOST_NAMED]))

    def _is_disturbed(self, after: Snapshot) -> bool:
        """Has any other change of topology moved traffic on the links that this one did?"""
        area = after.area
        if area.digest == self._undisturbed_digest:
            return False
        old = self._before.area
        links = self.reroute.links.union(link for link, _ in self._changes)
        if not links <= area.costs.keys():
            return True
        if any(area.costs[link] not in (old.costs[link], cost) for link, cost in self._changes):
            return True
        moved = rerouted_since(old, tuple((link, area.costs[link]) for link, _ in self._changes), area)
        if not links.isdisjoint(moved):
            return True
        self._undisturbed_digest = area.digest
        self._account.leave_out(moved | (old.costs.keys() - area.costs.keys()))
        return False
