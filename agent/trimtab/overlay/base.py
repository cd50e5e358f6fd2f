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
    lanes: Lanes

    def problem(self) -> str | None:
        """Why it cannot steer here."""

    def steer(self, view: RouterView, steering: SplitsByLane, now: float) -> bool:
        """Call at every poll, or it lapses. False if it has had to withdraw since the last call. Raises OSError."""

    def withdraw(self) -> None: ...


class NoOverlay:
    def __init__(self, why: str = "this router's kernel is out of reach") -> None:
        self.lanes: Lanes = {}
        self._why = why

    def problem(self) -> str | None:
        return self._why

    def steer(self, view: RouterView, steering: SplitsByLane, now: float) -> bool:
        return False

    def withdraw(self) -> None:
        pass
