"""Load in traffic-engineering LSAs, flooded by ospfd itself, in place of reports.

Each link advertises its load as `use-bw` and its capacity as `res-bw`. A value has no date, and ospfd goes on
refreshing a dead agent's; so we vary ours slightly at each refresh, and believe another's only while it changes.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from trimtab.errors import RouterError
from trimtab.ospf.graph import Area, LinkId
from trimtab.peers.report import DRY_RUN, LIVE, LinkReport, NoPeers, Report
from trimtab.router.daemon import Transport
from trimtab.router.view import SAFE_NAME

EVERY = 5.5  # ospfd refreshes a TE LSA at most every five seconds
_READS_PER_REFRESH = 3
_REFRESHES_MISSED = 3  # after which an unchanged value is taken to be a dead agent's
_MAX_AGE = 3600  # seconds; RFC 2328's MaxAge, which marks an LSA that is being flushed
# To each load is added one, two or three parts in so many of the capacity, in turn.
_VARIATIONS, _VARIATION_PARTS = 3, 10_000
_HIGHEST_SHARE = 0.999  # of max-bw; it leaves room for that addition
_FIELDS = ("Maximum", "Unidirectional Utilized", "Unidirectional Residual")


class Advertised(NamedTuple):
    """A link's max-bw, use-bw and res-bw, in bit/s."""

    most: float
    load: float | None
    capacity: float | None


def parse_te(text: str) -> dict[LinkId, Advertised]:
    """The links in the output of `show ip ospf database opaque-area`."""
    found = {}
    for record in text.split("LS age:")[1:]:
        age = re.match(r" *(\d{1,5})\b", record)
        router = re.search(r"Advertising Router: ([\d.]+)", record)
        address = re.search(r"Local Interface IP Address.*\n *#0: ([\d.]+)", record)
        if age and int(age[1]) < _MAX_AGE and router and address:
            numbers = (re.search(rf"{field} Bandwidth: (\d+(?:\.\d+)?(?:e\+\d\d)?)", record) for field in _FIELDS)
            most, load, capacity = (8 * float(number[1]) if number else None for number in numbers)
            found[LinkId(router[1], address[1])] = Advertised(most or 0.0, load, capacity)
    return found


class TePeers(NoPeers):
    """Exchanges loads through TE LSAs. Problems go to `complain`, with the interface's name if there is one."""

    def __init__(self, ospfd: Transport, vtysh: Transport, complain: Callable[[str, str | None], None]) -> None:
        """`vtysh` must reach every daemon: these settings are zebra's, or from FRR 10 on mgmtd's."""
        self._ospfd, self._vtysh, self._complain = ospfd, vtysh, complain
        self._seen: dict[LinkId, Advertised] = {}
        self._changed_at: dict[LinkId, float] = {}
        self._since: dict[str, tuple[str, float]] = {}  # by area: its digest, and when we first saw that
        self._heard: dict[str, dict[str, Report]] = {}
        self._read_due = self._send_due = 0.0
        self._variation = 0

    def receive(self, me: str, areas: Mapping[str, Area], now: float) -> None:
        if now >= self._read_due:
            self._read_due = now + EVERY / _READS_PER_REFRESH
            try:
                seen = parse_te(self._ospfd.show("show ip ospf database opaque-area"))
            except RouterError as error:
                self._complain(str(error), None)
                seen = {}
            self._note_changes(seen, now)
        for area in areas.values():
            if self._since.get(area.id, ("", 0))[0] != area.digest:
                self._since[area.id] = (area.digest, now)
        self._heard = {area.id: self._reports(me, area, now) for area in areas.values()}

    def _note_changes(self, seen: dict[LinkId, Advertised], now: float) -> None:
        for link, value in seen.items():
            if link in self._seen and self._seen[link].load != value.load:
                self._changed_at[link] = now
        self._changed_at = {link: at for link, at in self._changed_at.items() if link in seen}
        self._seen = seen

    def heard(self, area: str) -> Mapping[str, Report]:
        return self._heard.get(area, {})

    def send(self, reports: Sequence[Report], now: float) -> None:
        if now < self._send_due or not reports or reports[0].mode == DRY_RUN:
            return
        self._send_due = now + EVERY
        self._variation = self._variation % _VARIATIONS + 1
        lines = []
        for item in (item for report in reports for item in report.links if item.capacity):
            own = self._seen.get(LinkId(reports[0].router, item.address))
            if not own or own.most < item.capacity or not SAFE_NAME.fullmatch(item.name):
                # Switching on `capability opaque` restarts every adjacency, so that is the operator's to do.
                text = "its load cannot be advertised: it needs a TE LSA whose max-bw is at least its capacity"
                self._complain(text, item.name)
                continue
            variation = self._variation * item.capacity / _VARIATION_PARTS
            load = (min(item.recent, _HIGHEST_SHARE * own.most) + variation) / 8  # TE counts in bytes a second
            settings = f"use-bw {load:.0f}", f"res-bw {item.capacity / 8:.0f}"
            lines += [f"interface {item.name}", "link-params", *settings, "exit-link-params"]
        try:
            if lines:
                self._vtysh.configure(lines)
        except RouterError as error:
            self._complain(str(error), None)

    def _reports(self, me: str, area: Area, now: float) -> dict[str, Report]:
        """A report for each other router whose advertised loads are still changing."""
        links = defaultdict(list)
        oldest: dict[str, float] = {}
        for link, at in self._changed_at.items():
            _, load, capacity = self._seen[link]
            is_live = now - at <= _REFRESHES_MISSED * EVERY
            if link.router != me and link in area.costs and load is not None and capacity and is_live:
                cost = area.costs[link]
                links[link.router].append(
                    LinkReport(link.address, link.address, capacity, load, load, load, 0, 0, False, cost, cost, cost)
                )
                oldest[link.router] = min(at, oldest.get(link.router, at))
        # A value may have waited a whole refresh to be flooded, so only the time before that is sure.
        since = self._since[area.id][1] + EVERY
        return {
            router: Report(
                router, area.id, LIVE, "", area.digest, max(0.0, oldest[router] - since), EVERY, tuple(items)
            )
            for router, items in links.items()
        }


def missing_commands(ospfd: Transport) -> list[str]:
    """What `router ospf` still needs before it floods TE LSAs."""
    missing = []
    # The running config shows `capability opaque` only where it is not the default, and the default has changed.
    if "OpaqueCapability flag is enabled" not in ospfd.show("show ip ospf"):
        missing.append("capability opaque")
    if not re.search(r"^ +mpls-te( on)?\s*$", ospfd.show("show running-config"), re.MULTILINE):
        missing.append("mpls-te on")
    return missing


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
