"""The reports and link samples that one agent holds for one area, until they lapse. Times are monotonic seconds."""

from dataclasses import dataclass, field

from trimtab.ospf.graph import LinkId
from trimtab.peers import parts
from trimtab.peers.interest import stands_for
from trimtab.peers.message import LinkSample, Message
from trimtab.peers.report import Letter, Report, lifetime


@dataclass
class _Parts:
    """The parts of one router's report: the newest of each number, with when it lapses."""

    digest: str
    count: int
    by_number: dict[int, tuple[float, Report]] = field(default_factory=dict)


class Inbox:
    """What has been heard and has not lapsed. `reports` is by router id, and `samples` by the far end's interface."""

    def __init__(self) -> None:
        self.reports: dict[str, Report] = {}
        self.samples: dict[LinkId, LinkSample] = {}
        self.letters: list[Letter] = []
        self._until: dict[str, float] = {}
        self._samples_until: dict[LinkId, float] = {}
        self._parts: dict[str, _Parts] = {}

    def add_whole(self, report: Report, now: float) -> None:
        self.reports[report.router] = report
        self._until[report.router] = now + stands_for(report.every, report.interval)

    def add_part(self, message: Message, part: Report, now: float) -> None:
        """Take in a part of a report. Until every part has come under one routing, the earlier report stands."""
        if message.every != part.every:
            part = part._replace(every=message.every)
        if message.part_count == 1:
            self._parts.pop(part.router, None)
            self.add_whole(part, now)
            return
        held = self._parts.get(part.router)
        if held is None or (held.digest, held.count) != (part.digest, message.part_count):
            held = self._parts[part.router] = _Parts(part.digest, message.part_count)
        held.by_number[message.number] = (now + stands_for(part.every, part.interval), part)
        standing = [entry for _, entry in sorted(held.by_number.items()) if entry[0] >= now]
        if len(standing) == held.count:
            self.reports[part.router] = parts.join([report for _, report in standing], part)
            self._until[part.router] = min(until for until, _ in standing)

    def add_samples(self, router: str, message: Message, now: float) -> None:
        for sample in message.samples:
            link = LinkId(router, sample.address)
            self.samples[link] = LinkSample(sample.address, sample.arrived, sample.lag, now)
            self._samples_until[link] = now + lifetime(message.interval)

    def expect_by(self, router: str, deadline: float) -> None:
        """Its report lapses by then, unless another comes."""
        if router in self._until:
            self._until[router] = min(self._until[router], deadline)

    def forget(self, router: str) -> None:
        self.reports.pop(router, None)
        self._until.pop(router, None)
        self._parts.pop(router, None)

    def expire(self, now: float) -> None:
        for router in [router for router, until in self._until.items() if until < now]:
            self.forget(router)
        for link in [link for link, until in self._samples_until.items() if until < now]:
            del self.samples[link], self._samples_until[link]
