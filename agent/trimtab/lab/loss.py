"""Packet loss from an iperf3 receiver's log."""

import re

_ROW = re.compile(r"^\[ *(\d+)\] +[\d.]+-[\d.]+ +sec .* (-?\d+)/(\d+) \(\S+\) *$", re.MULTILINE)
_IN_FLIGHT = 4  # packets by which one flow may trail another for a longer queue alone


class LossCounter:
    """iperf3 sees a loss only when a later packet of that flow arrives, so a starved flow shows none.

    Tail drop starves the same flows burst after burst. All flows send alike, so the packets by which a
    flow trails the leading one are counted as lost too.
    """

    def __init__(self, flows: int) -> None:
        self.totals = [(0, 0)]  # packets lost and packets due, by the end of each second
        self._flows = flows
        self._due: dict[str, int] = {}
        self._lost = self._rows = 0
        self._unfinished = ""

    def feed(self, text: str) -> None:
        lines, _, self._unfinished = (self._unfinished + text).rpartition("\n")
        for flow, lost, due in _ROW.findall(lines):
            self._due[flow] = self._due.get(flow, 0) + int(due)
            self._lost += int(lost)
            self._rows += 1
            if self._rows % self._flows == 0:
                leader = max(self._due.values())
                starved = sum(max(0, leader - due - _IN_FLIGHT) for due in self._due.values())
                self.totals.append((self._lost + starved, sum(self._due.values()) + starved))

    @property
    def seconds(self) -> int:
        return len(self.totals) - 1

    def last(self, seconds: int, ago: int = 0) -> tuple[int, int]:
        """Packets lost and due in so many seconds, which ended `ago` seconds before the last count."""
        end = max(0, self.seconds - ago)
        lost_before, due_before = self.totals[max(0, end - seconds)]
        lost, due = self.totals[end]
        return lost - lost_before, due - due_before
