"""Keeps our end of a link in step with the other, where both ends change as one.

The two agents agree on the costs through their reports. From then on each follows the other's cost as the LSDB shows
it, which arrives within milliseconds and cannot be lost. So whatever undoes one end, a rollback, a stop, a recovery
after a crash or the operator, undoes the other too.
"""

import math
from dataclasses import dataclass, field

from trimtab.control.router_state import RouterState
from trimtab.control.writer import CostWriter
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
    """For one area, by interface name. Times are monotonic seconds."""

    def __init__(self, router_state: RouterState, writer: CostWriter) -> None:
        self._router_state, self._writer = router_state, writer
        self._couplings: dict[str, _Coupling] = {}
        self.watch_until = -math.inf  # until when the LSDB is worth reading between polls

    def follows(self, name: str, router: str) -> bool:
        coupling = self._couplings.get(name)
        return coupling is not None and coupling.is_follower and coupling.far.router == router

    def is_coupled(self, name: str) -> bool:
        return name in self._couplings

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
        """Call before we write `pair.cost`."""
        self._couple(name, pair.far, area, is_follower=False).awaited = pair.far_cost

    def watch(self, until: float) -> None:
        self.watch_until = max(self.watch_until, until)

    def _couple(self, name: str, far: LinkId, area: Area, *, is_follower: bool) -> _Coupling:
        coupling = self._couplings.setdefault(name, _Coupling(far, area.costs[far], is_follower))
        coupling.far, coupling.is_follower = far, is_follower
        # Only the last step can be taken back; any other cost at the far end sends us to our baseline.
        coupling.ours = {area.costs[far]: self._router_state.interfaces[name].interface.cost}
        return coupling

    def follow(self, area: Area, now: float) -> None:
        """Call whenever the router has been read."""
        for name, coupling in list(self._couplings.items()):
            far_cost = area.costs.get(coupling.far)
            if far_cost is not None and far_cost != coupling.far_cost and coupling.far.router not in area.draining:
                coupling.far_cost, coupling.is_due = far_cost, far_cost != coupling.awaited
                coupling.awaited = None
            if coupling.is_due and name in self._router_state.interfaces:
                self._catch_up(name, coupling, now)
            is_pending = coupling.is_due or now < max(coupling.agreed_until, self.watch_until)
            if name not in self._router_state.interfaces or not (
                is_pending or name in self._router_state.ledger.changed
            ):
                del self._couplings[name]

    def _catch_up(self, name: str, coupling: _Coupling, now: float) -> None:
        router_state, agreed = self._router_state, coupling.agreed
        interface = router_state.interfaces[name].interface
        baseline = router_state.ledger.baseline(interface)
        if agreed and coupling.far_cost == agreed.cost and now < coupling.agreed_until:
            cost, reason, text = agreed.far_cost, agreed.reason, f"with the other end of its link: {agreed.text}"
        else:
            cost, reason, text = (
                coupling.ours.get(coupling.far_cost, baseline),
                "rollback",
                "its other end has gone back",
            )
        # The operator's word, and a pause, stand against anything but a return to the baseline.
        if (
            cost != baseline
            and router_state.barred(name, now)
            and (reason != "rollback" or router_state.ledger.held_for(name, now))
        ):
            cost = interface.cost
        if cost == interface.cost or not self._writer.write(name, cost, reason, text, now):
            coupling.is_due, coupling.agreed = False, None
