"""How much of each link the agents' own packets take."""

from typing import Any

import numpy as np

from trimtab.sim.peer_network import PeerNetwork
from trimtab.sim.world import World

# The busiest window is reported too. A shorter one shows briefer peaks, but the packets must be routed more often.
_WINDOW_POLLS = 10
_LEAST_WINDOW = 10.0  # seconds


class ReportLoad:
    """Routes the bytes that the agents sent each other over the links, one window of time after another."""

    def __init__(self, world: World, peer_network: PeerNetwork, poll: float) -> None:
        self._world, self._peer_network = world, peer_network
        self._window = max(_LEAST_WINDOW, _WINDOW_POLLS * poll)
        self._capacity = np.array([port.capacity for port in world.topology.ports])
        self._bits = np.zeros(len(self._capacity))  # by port
        self._highest_share = self._seconds = self._uncounted_seconds = 0.0
        self._total_bytes = 0

    def add(self, seconds: float) -> None:
        """Call after each poll at which the agents ran."""
        self._uncounted_seconds += seconds
        if self._uncounted_seconds >= self._window:
            self._count()

    def _count(self) -> None:
        """Ends the window: routes the bytes sent in it, and adds them to the totals."""
        fluid, sent = self._world.fluid, self._peer_network.sent_bytes
        demand = np.zeros((fluid.arcs.nodes,) * 2)
        for pair, count in sent.items():
            demand[pair] = 8 * count
        bits = fluid.loads(demand)
        self._bits += bits
        self._highest_share = max(self._highest_share, float((bits / self._capacity).max()) / self._window)
        self._seconds += self._uncounted_seconds
        self._uncounted_seconds = 0.0
        self._total_bytes += sum(sent.values())
        sent.clear()

    def summary(self) -> dict[str, Any] | None:
        """The `reports` of `--json`, or None if no agent ran. Rates are means over the run, or over one window."""
        self._count()
        if not self._seconds:
            return None
        return {
            "bytes": self._total_bytes,
            "largest_packet_bytes": self._peer_network.largest,
            "busiest_link_bps": float(self._bits.max()) / self._seconds,
            "highest_link_share": float((self._bits / self._capacity).max()) / self._seconds,
            "highest_link_share_in_window": self._highest_share,
            "window_seconds": self._window,
        }
