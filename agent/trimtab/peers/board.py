"""Reports between the agents of one process go through memory; the rest go by UDP."""

import threading
from collections.abc import Mapping, Sequence

from trimtab.ospf.graph import Area
from trimtab.peers.report import Report, lifetime
from trimtab.peers.udp import UdpPeers


class Board:
    def __init__(self) -> None:
        self._posted: dict[tuple[str, str], tuple[float, Report]] = {}
        self._lock = threading.Lock()

    def post(self, report: Report, now: float) -> None:
        with self._lock:
            self._posted[report.area, report.router] = (now, report)

    def standing(self, now: float) -> list[tuple[float, Report]]:
        with self._lock:
            self._posted = {
                key: held for key, held in self._posted.items() if now - held[0] <= lifetime(held[1].interval)
            }
            return list(self._posted.values())


class BoardPeers:
    def __init__(self, board: Board, udp: UdpPeers | None) -> None:
        self.udp = udp
        self._board = board
        self._near: dict[str, dict[str, Report]] = {}

    def receive(self, me: str, areas: Mapping[str, Area], now: float) -> None:
        self._near = {area: {} for area in areas}
        for _, report in self._board.standing(now):
            if report.area in areas and report.router != me and report.router in areas[report.area].graph:
                self._near[report.area][report.router] = report
        if self.udp:
            self.udp.receive(me, areas, now)
            self.udp.skipped = {router for reports in self._near.values() for router in reports}

    def heard(self, area: str) -> Mapping[str, Report]:
        return {**(self.udp.heard(area) if self.udp else {}), **self._near.get(area, {})}

    def send(self, reports: Sequence[Report], now: float) -> None:
        for report in reports:
            self._board.post(report, now)
        if self.udp:
            self.udp.send([report._replace(by_proxy=True) for report in reports], now)
