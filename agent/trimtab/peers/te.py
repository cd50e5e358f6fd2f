"""Load in traffic-engineering LSAs, flooded by ospfd itself, in place of reports.

Each link advertises its load as `use-bw` and its capacity as `res-bw`. A value has no date, and ospfd goes on
refreshing a dead agent's; so ours never stands still, and another's counts only while it keeps moving.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from trimtab.errors import RouterError
from trimtab.ospf.graph import Area, LinkId
from trimtab.peers.report import DRY_RUN, LIVE, LinkReport, Report
from trimtab.router.ospfd import SAFE_NAME
from trimtab.router.transport import Transport

EVERY = 5.5  # ospfd refreshes a TE LSA at most every five seconds
_FIELDS = ("Maximum", "Unidirectional Utilized", "Unidirectional Residual")


class Advertised(NamedTuple):
    """In bit/s."""

    most: float
    load: float | None
    capacity: float | None


def parse_te(text: str) -> dict[LinkId, Advertised]:
    found = {}
    for record in text.split("LS age:")[1:]:
        age = re.match(r" *(\d{1,5})\b", record)
        router = re.search(r"Advertising Router: ([\d.]+)", record)
        address = re.search(r"Local Interface IP Address.*\n *#0: ([\d.]+)", record)
        if age and int(age[1]) < 3600 and router and address:
            numbers = (re.search(rf"{field} Bandwidth: (\d+(?:\.\d+)?(?:e\+\d\d)?)", record) for field in _FIELDS)
            most, load, capacity = (8 * float(number[1]) if number else None for number in numbers)
            found[LinkId(router[1], address[1])] = Advertised(most or 0.0, load, capacity)
    return found


class TePeers:
    def __init__(self, ospfd: Transport, vtysh: Transport, complain: Callable[[str, str | None], None]) -> None:
        """`vtysh` must reach every daemon: these settings are zebra's, or from FRR 10 on mgmtd's."""
        self._ospfd, self._vtysh, self._complain = ospfd, vtysh, complain
        self._seen: dict[LinkId, Advertised] = {}
        self._moved_at: dict[LinkId, float] = {}
        self._since: dict[str, tuple[str, float]] = {}  # by area: its digest, and when we first saw that
        self._heard: dict[str, dict[str, Report]] = {}
        self._read_due = self._send_due = 0.0
        self._beat = 0

    def receive(self, me: str, areas: Mapping[str, Area], now: float) -> None:
        if now >= self._read_due:
            self._read_due = now + EVERY / 3
            try:
                seen = parse_te(self._ospfd.show("show ip ospf database opaque-area"))
            except RouterError as error:
                self._complain(str(error), None)
                seen = {}
            moved = {k: now for k, value in seen.items() if k in self._seen and self._seen[k].load != value.load}
            self._seen, self._moved_at = seen, {k: at for k, at in {**self._moved_at, **moved}.items() if k in seen}
        for area in areas.values():
            if self._since.get(area.id, ("", 0))[0] != area.digest:
                self._since[area.id] = (area.digest, now)
        self._heard = {area.id: self._reports(me, area, now) for area in areas.values()}

    def heard(self, area: str) -> Mapping[str, Report]:
        return self._heard.get(area, {})

    def send(self, reports: Sequence[Report], now: float) -> None:
        if now < self._send_due or not reports or reports[0].mode == DRY_RUN:
            return
        self._send_due, self._beat, lines = now + EVERY, self._beat % 3 + 1, []
        for item in (item for report in reports for item in report.links if item.capacity):
            own = self._seen.get(LinkId(reports[0].router, item.address))
            if not own or own.most < item.capacity or not SAFE_NAME.fullmatch(item.name):
                # Switching on `capability opaque` restarts every adjacency, so that is the operator's to do.
                text = "its load cannot be advertised: it needs a TE LSA whose max-bw is at least its capacity"
                self._complain(text, item.name)
                continue
            load = (min(item.recent, 0.999 * own.most) + self._beat * item.capacity / 10_000) / 8
            settings = f"use-bw {load:.0f}", f"res-bw {item.capacity / 8:.0f}"
            lines += [f"interface {item.name}", "link-params", *settings, "exit-link-params"]
        try:
            if lines:
                self._vtysh.configure(lines)
        except RouterError as error:
            self._complain(str(error), None)

    def _reports(self, me: str, area: Area, now: float) -> dict[str, Report]:
        links, oldest = defaultdict(list), dict[str, float]()
        for link, at in self._moved_at.items():
            _, load, capacity = self._seen[link]
            if link.router != me and link in area.costs and load is not None and capacity and now - at <= 3 * EVERY:
                cost = area.costs[link]
                links[link.router].append(
                    LinkReport(link.address, link.address, capacity, load, load, load, 0, 0, False, cost, cost, cost)
                )
                oldest[link.router] = min(at, oldest.get(link.router, at))
        # A value may have waited a whole refresh to be flooded, so only the time before that is sure.
        since = self._since[area.id][1] + EVERY
        return {
            router: Report(
                router, area.id, LIVE, "", area.digest, max(0.0, oldest[router] - since), EVERY, tuple(items), 0, 0
            )
            for router, items in links.items()
        }


def stop_advertising(vtysh: Transport) -> None:
    """Take our two lines out of the running config."""
    lines, name = [], ""
    for line in vtysh.show("show running-config").split("\n"):
        if line.startswith("interface "):
            name = line.split()[1]
        elif re.match(r" +(use|res)-bw ", line) and SAFE_NAME.fullmatch(name):
            lines += [f"interface {name}", "link-params", f"no {line.split()[0]}", "exit-link-params"]
    if lines:
        vtysh.configure(lines)
