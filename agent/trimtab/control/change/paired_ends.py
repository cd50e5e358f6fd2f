"""Keeps our end of a link in step with the other, where both ends change as one.

The two agents agree on the costs through their reports. From then on each follows the other's cost as the LSDB shows
it, which arrives within milliseconds and cannot be lost. So whatever undoes one end, a rollback, a stop, a recovery
after a crash or the operator, undoes the other too.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from trimtab.control.change.bars import Bars
from trimtab.control.costs.owner import RouterCosts
from trimtab.control.router_watch import RouterWatch
from trimtab.ospf.graph import Area, LinkId
from trimtab.peers.report import Pair

_READY_POLLS = 3  # for which we stay ready after the other end last asked


@dataclass
class _Coupling:
    """One of our interfaces, and the far end that it follows."""

    far: LinkId
    far_cost: int  # as last seen
    is_follower: bool
    ours: dict[int, int] = field(default_factory=dict)  # our cost for each of the far end's
    is_due: bool = False  # the far end has moved, and we have not yet
    awaited: int | None = None  # the cost with which the far end is to follow ours
    agreed: Pair | None = None  # the step that it is about to take
    agreed_until: float = -math.inf


class PairedEnds:
    """One area's interfaces that change together with their far ends, by name. Times are monotonic seconds."""

    def __init__(self, watch: RouterWatch, bars: Bars, costs: RouterCosts) -> None:
        self._watch, self._bars, self._costs = watch, bars, costs
        self._couplings: dict[str, _Coupling] = {}
        self.watch_until = -math.inf  # until when the LSDB is worth reading between polls

    def follows(self, name: str, router: str) -> bool:
        """Whether this interface follows the cost of that router's end."""
        coupling = self._couplings.get(name)
        return coupling is not None and coupling.is_follower and coupling.far.router == router

    def is_coupled(self, name: str) -> bool:
        """Whether this interface leads or follows a far end."""
        return name in self._couplings

    def handed_over(self) -> dict[str, tuple[str, str, int, bool]]:
        return {name: (*one.far, one.far_cost, one.is_follower) for name, one in self._couplings.items()}

    def inherit(self, couplings: Mapping[str, tuple[str, str, int, bool]]) -> None:
        for name, (router, address, cost, is_follower) in couplings.items():
            self._couplings[name] = _Coupling(LinkId(router, address), cost, is_follower)

    def uncouple(self, name: str) -> None:
        self._couplings.pop(name, None)

    def ready(self, now: float) -> Pair | None:
        """What we have agreed to follow, for our report."""
        agreed = (one.agreed for one in self._couplings.values() if one.agreed and now < one.agreed_until)
        return next((pair._replace(is_ready=True) for pair in agreed), None)

    def agree(self, name: str, pair: Pair, area: Area, now: float, interval: float) -> None:
        """The far end is about to take `pair.cost`, and we then take `pair.far_cost`."""
        coupling = self._couple(name, pair.link, area, is_follower=True)
        coupling.agreed, coupling.agreed_until = pair, now + _READY_POLLS * interval
        self.watch(coupling.agreed_until)

    def lead(self, name: str, pair: Pair, area: Area) -> None:
        """Expect the far end to follow with `pair.far_cost`. Call before we write `pair.cost`."""
        self._couple(name, pair.far, area, is_follower=False).awaited = pair.far_cost

    def watch(self, until: float) -> None:
        """Have the LSDB read between polls until then."""
        self.watch_until = max(self.watch_until, until)

    def _couple(self, name: str, far: LinkId, area: Area, *, is_follower: bool) -> _Coupling:
        coupling = self._couplings.setdefault(name, _Coupling(far, area.costs[far], is_follower))
        coupling.far, coupling.is_follower = far, is_follower
        # Only the last step can be taken back; any other cost at the far end sends us to our baseline.
        coupling.ours = {area.costs[far]: self._watch.interfaces[name].interface.cost}
        return coupling

    def follow(self, area: Area, now: float) -> None:
        """Move each of our ends whose far end has moved. Call whenever the router has been read."""
        for name, coupling in list(self._couplings.items()):
            if name not in self._watch.interfaces:
                del self._couplings[name]
                continue
            far_cost = area.costs.get(coupling.far)
            if far_cost is not None and far_cost != coupling.far_cost and coupling.far.router not in area.draining:
                coupling.far_cost = far_cost
                coupling.is_due = far_cost != coupling.awaited
                coupling.awaited = None
            if coupling.is_due:
                self._catch_up(name, coupling, now)
            is_pending = coupling.is_due or now < max(coupling.agreed_until, self.watch_until)
            if not is_pending and name not in self._costs.changed:
                del self._couplings[name]

    def _catch_up(self, name: str, coupling: _Coupling, now: float) -> None:
        """Take the agreed step if the far end has taken it, and otherwise go back. A failed write stays due."""
        interface = self._watch.interfaces[name].interface
        baseline = self._costs.baseline(interface)
        agreed = coupling.agreed
        if agreed and coupling.far_cost == agreed.cost and now < coupling.agreed_until:
            cost = agreed.far_cost
            reason, text = agreed.reason, f"with the other end of its link: {agreed.text}"
        else:
            cost = coupling.ours.get(coupling.far_cost, baseline)
            reason, text = "rollback", "its other end has gone back"
        needs_write = cost != interface.cost and (cost == baseline or self._may_move(name, reason, now))
        if needs_write and self._costs.write(name, cost, reason, text, now) is not None:
            return
        coupling.is_due = False
        coupling.agreed = None

    def _may_move(self, name: str, reason: str, now: float) -> bool:
        """To a cost other than the baseline. A barred interface may still roll back, unless the operator has set it."""
        if not self._bars.on(name, now):
            return True
        return reason == "rollback" and not self._costs.held_for(name, now)
