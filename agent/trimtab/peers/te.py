"""Load in traffic-engineering LSAs, flooded by the daemon itself, in place of reports.

Each link advertises its load as `use-bw` and its capacity as `res-bw`. A value has no date, and the daemon goes on
refreshing a dead agent's; so we vary ours slightly at each refresh, and believe another's only while it changes.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from trimtab.errors import RouterError
from trimtab.ospf.graph import Area, LinkId
from trimtab.peers.report import DRY_RUN, LIVE, LinkReport, NoPeers, Report
from trimtab.router.te import Advertised, TeLsas
from trimtab.router.view import SAFE_NAME

EVERY = 5.5  # just above OSPF's MinLSInterval, which paces the refreshes
_READS_PER_REFRESH = 3
_REFRESHES_MISSED = 3  # after which an unchanged value is taken to be a dead agent's
# To each load is added one, two or three parts in so many of the capacity, in turn.
_VARIATIONS, _VARIATION_PARTS = 3, 10_000
_HIGHEST_SHARE = 0.999  # of max-bw; it leaves room for that addition


class TePeers(NoPeers):
    """Exchanges loads through TE LSAs. Problems go to `complain`, with the interface's name if there is one."""

    def __init__(self, lsas: TeLsas, complain: Callable[[str, str | None], None]) -> None:
        self._lsas, self._complain = lsas, complain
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
                seen = self._lsas.read()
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
        values = {}
        for item in (item for report in reports for item in report.links if item.capacity):
            own = self._seen.get(LinkId(reports[0].router, item.address))
            if not own or own.most < item.capacity or not SAFE_NAME.fullmatch(item.name):
                # Switching on `capability opaque` restarts every adjacency, so that is the operator's to do.
                text = "its load cannot be advertised: it needs a TE LSA whose max-bw is at least its capacity"
                self._complain(text, item.name)
                continue
            variation = self._variation * item.capacity / _VARIATION_PARTS
            values[item.name] = (min(item.recent, _HIGHEST_SHARE * own.most) + variation, item.capacity)
        try:
            self._lsas.advertise(values)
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
