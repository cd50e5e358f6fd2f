"""What the loop needs of an overlay."""

from collections.abc import Mapping
from typing import Protocol

from trimtab.ospf.hops import Splits
from trimtab.router.view import RouterView

ALL_TRAFFIC = ""
# By lane, which is ALL_TRAFFIC or one category of it, and then by area.
SplitsByLane = Mapping[str, Mapping[str, Splits]]
Lanes = Mapping[str, tuple[str, ...]]  # nftables matches, by category


class Overlay(Protocol):
    """Makes a router's kernel split traffic unevenly among next hops, which ospfd cannot do."""

    lanes: Lanes

    def problem(self) -> str | None:
        """Why it cannot steer on this router, or None if it can."""

    def steer(self, view: RouterView, steering: SplitsByLane, now: float) -> bool:
        """Puts these splits in force. They lapse unless this is called at every poll.

        Returns False if it has had to withdraw them since the last call. Raises OSError.
        """

    def withdraw(self) -> None:
        """Returns all traffic to OSPF's own routes."""


class NoOverlay:
    """The overlay of a router that cannot be steered. It does nothing, and gives `why` as its problem."""

    def __init__(self, why: str = "this router's kernel is out of reach") -> None:
        self.lanes: Lanes = {}
        self._why = why

    def problem(self) -> str | None:
        return self._why

    def steer(self, view: RouterView, steering: SplitsByLane, now: float) -> bool:
        return False

    def withdraw(self) -> None:
        pass
