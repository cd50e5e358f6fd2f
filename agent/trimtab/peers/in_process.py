"""Reports between the agents of one process go through memory; the rest go by UDP."""

import threading
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence

from trimtab.ospf.graph import Area
from trimtab.ospf.lsa import to_int
from trimtab.peers.exchange import Exchange
from trimtab.peers.report import Letter, Report, lifetime
from trimtab.peers.udp import UdpPeers

_MOST_LETTERS = 1024  # that wait for one agent


class SharedReports:
    """The latest report of each agent in this process, by area and router. Times are monotonic seconds."""

    def __init__(self) -> None:
        self._published: dict[tuple[str, str], tuple[float, Report]] = {}
        self.letters: dict[str, deque[Letter]] = defaultdict(lambda: deque(maxlen=_MOST_LETTERS))  # by recipient
        self._lock = threading.Lock()

    def publish(self, report: Report, now: float) -> None:
        with self._lock:
            self._published[report.area, report.router] = (now, report)

    def unexpired(self, now: float) -> list[tuple[float, Report]]:
        """The reports that still stand, each with when it was published."""
        with self._lock:
            self._published = {
                key: held for key, held in self._published.items() if now - held[0] <= lifetime(held[1].interval)
            }
            return list(self._published.values())


class InProcessPeers:
    """One agent's peers: those in this process through `shared`, and the rest through `udp` if there is one."""

    def __init__(self, shared: SharedReports, udp: UdpPeers | None) -> None:
        self.udp = udp
        self._shared = shared
        self._me = ""
        self._local: dict[str, dict[str, Report]] = {}

    def receive(self, me: str, areas: Mapping[str, Area], now: float) -> None:
        self._me = me
        self._local = {area: {} for area in areas}
        for _, report in self._shared.unexpired(now):
            area = areas.get(report.area)
            if area and report.router != me and report.is_guest != (report.router in area.graph):
                self._local[report.area][report.router] = report
        if self.udp:
            self.udp.receive(me, areas, now)
            self.udp.skipped = {router for reports in self._local.values() for router in reports}

    @property
    def exchanges(self) -> Mapping[str, Exchange]:
        return self.udp.exchanges if self.udp else {}

    def heard(self, area: str) -> Mapping[str, Report]:
        return {**(self.udp.heard(area) if self.udp else {}), **self._local.get(area, {})}

    def send(self, reports: Sequence[Report], now: float) -> None:
        for report in reports:
            self._shared.publish(report, now)
        if self.udp:
            self.udp.send([self._by_proxy(report) for report in reports], now)

    def post(self, area: str, router: str, letter: bytes) -> None:
        if router in self._local.get(area, ()):
            self._shared.letters[router].append(Letter(area, self._me, letter))
        elif self.udp:
            self.udp.post(area, router, letter)

    def letters(self) -> Sequence[Letter]:
        waiting = self._shared.letters[self._me]
        return [*(waiting.popleft() for _ in range(len(waiting))), *(self.udp.letters() if self.udp else ())]

    def _by_proxy(self, report: Report) -> Report:
        """The first of the process's routers tells the whole area where the others' agents are to be found."""
        exchange = self.exchanges[report.area]
        others = sorted((r for r, one in self._local.get(report.area, {}).items() if not one.is_guest), key=to_int)
        if report.is_guest:
            return report
        if others and to_int(others[0]) < to_int(report.router):
            return report._replace(by_proxy=True)
        exchange.interest = exchange.interest._replace(announces=True)
        return report._replace(by_proxy=True, proxied_with=tuple(others))
