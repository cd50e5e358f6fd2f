"""One agent's subscriptions in one area, both ways: what it must send to whom at each poll, and what it has heard.

It has no socket and no clock, so the daemon and the simulator run the same code. Times are monotonic seconds.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from trimtab.ospf.graph import Area, LinkId
from trimtab.peers import message, parts
from trimtab.peers.inbox import Inbox
from trimtab.peers.interest import Interest, Subscription, heartbeat, stands_for
from trimtab.peers.message import LinkSample, Message
from trimtab.peers.report import Letter, Peers, Report, lifetime
from trimtab.peers.significance import has_changed

_REPEATS = 2  # polls at which a change is sent, since one packet may be lost
_RENEW_POLLS = 3  # between renewals of a subscription to every poll
_ROUND_TRIP_POLLS = 3  # each end reads its socket once a poll, and may be late
_TRIES = 3  # of a new subscription, before it is only renewed
_UNPROVEN_POLLS = 3  # for which a subscription that may be a replay is served
_MOST_ROUTINE = 64  # routers to which a heartbeat or a new subscription goes at one poll; this bounds a burst
_MOST_GUESTS = 64
_PERIOD_ROUNDING = 0.1  # seconds; a message carries its periods in tenths


@dataclass(slots=True)
class _Peer:
    """All that has passed between this agent and one other."""

    is_heard: bool = False  # a message has come from it, proven or not
    interval: float = 0.0  # its poll
    heard_at: float = -math.inf
    announces: bool = False  # it sends its report to every router unasked
    wants: Subscription | None = None  # its subscription to our reports
    wants_until: float = -math.inf
    is_unproven: bool = False  # its last message may have been a replay
    asked: Subscription | None = None  # our subscription to its reports, as last sent
    asked_at: float = -math.inf  # when we last asked it for more than before
    prompt_at: float = -math.inf  # when it last sent a report that is to be followed at the next poll
    tries_left: int = 0  # repeats of our subscription; 0 once it has answered
    sent_at: float = -math.inf  # of our last message; set to -inf to have one sent soon
    served: float | None = None  # the period that our last report told it to expect
    reported_at: float = -math.inf  # of our last report; set to -inf to make one due
    repeats_left: int = 0  # polls at which it gets our report in any case


class Exchange:
    """Decides which messages one agent sends in one area, and files those that it gets in `inbox`.

    At each poll call `see`, then `take` for each message, then `outgoing`. Before `outgoing`, set `interest`, and
    `skipped` for the routers that are reached some other way.
    """

    def __init__(self) -> None:
        self.interest = Interest()
        self.skipped: frozenset[str] = frozenset()
        self.inbox = Inbox()
        self.is_whole = False  # every router has been asked for its changes, and has had time to answer
        self._peers: dict[str, _Peer] = defaultdict(_Peer)
        self.guests: dict[str, float] = {}  # routers of other areas, with when each is forgotten
        self.outbox: list[tuple[str, bytes]] = []  # letters, each with its recipient
        self._area: Area | None = None
        self._routers: frozenset[str] = frozenset()
        self._last_changed: Report | None = None
        self._repeats_left = 0
        self._last_reading: object = None
        self._parts: list[bytes] = []  # of this poll's report, once it is needed
        self._part_count = 1  # of the last report's parts
        self._interval = self._heartbeat = 0.0
        self._routine_count = 0  # routers that were due a routine message at this poll

    def see(self, area: Area, now: float) -> None:
        """Call at each poll, before the messages that have come."""
        if area is not self._area:
            self._area, self._routers = area, area.router_set
            self._forget(self._peers.keys() - self._routers - self.guests.keys())
        self._forget([router for router, until in self.guests.items() if until < now or router in self._routers])
        self.inbox.expire(now)

    def _forget(self, routers: Iterable[str]) -> None:
        for router in routers:
            self._peers.pop(router, None)
            self.guests.pop(router, None)
            self.inbox.forget(router)

    def admits(self, sender: str, heard: Message) -> bool:
        """Whether the message is from a router of this area, or from a guest for which there is room."""
        if sender in self._routers:
            return not heard.is_guest
        return heard.is_guest and (sender in self.guests or len(self.guests) < _MOST_GUESTS)

    def longest_delay(self, heard: Message) -> float:
        """The greatest age, in seconds, of the echo in a fresh message."""
        slower = max(heard.interval, self._interval)
        return stands_for(max(self._heartbeat, heard.every), slower) + slower

    def take(self, sender: str, heard: Message, report: Report | None, now: float, *, is_fresh: bool) -> None:
        """Take in one message. One that is not proven fresh gets a short answer, by which the next can be proven."""
        peer = self._peers[sender]
        if heard.is_guest:
            self.guests[sender] = now + self.longest_delay(heard)
        if not peer.is_heard:
            peer.is_heard = True
            peer.reported_at = -math.inf  # it has had only a greeting
        if not is_fresh:
            self._take_unproven(peer, heard, now)
            return
        self._take_header(peer, heard, now)
        self.inbox.add_samples(sender, heard, now)
        if heard.letter:
            self.inbox.letters.append(Letter(heard.area, sender, heard.letter))
        if report and (peer.asked or heard.announces or not heard.every):
            self._take_part(peer, heard, report, now)
        if not peer.asked and not heard.announces and sender in self.inbox.reports:
            self.inbox.expect_by(sender, now + lifetime(heard.interval))

    def _take_header(self, peer: _Peer, heard: Message, now: float) -> None:
        """Note a fresh message's subscription. A peer that asks for more than before is due a report at once."""
        peer.interval = heard.interval
        peer.heard_at = now
        peer.is_unproven = False
        if heard.wants_resend:
            peer.sent_at = -math.inf
        if heard.wants_resend or _asks_more(heard.asks, peer.wants):
            peer.reported_at = -math.inf
        peer.announces = heard.announces
        peer.wants = heard.asks
        peer.wants_until = now + stands_for(self._renewal(heard.asks, heard.interval), heard.interval)

    def _take_part(self, peer: _Peer, heard: Message, part: Report, now: float) -> None:
        self.inbox.add_part(heard, part, now)
        if not heard.every:
            peer.prompt_at = now
        if peer.asked and heard.every <= peer.asked.every + _PERIOD_ROUNDING:
            peer.tries_left = 0

    def _take_unproven(self, peer: _Peer, heard: Message, now: float) -> None:
        """The message may be a replay, so it can only add to the peer's subscription, and only for a few polls."""
        peer.is_unproven = True
        peer.sent_at = peer.reported_at = -math.inf
        if heard.asks:
            peer.wants = heard.asks.joined(peer.wants)
            peer.wants_until = max(peer.wants_until, now + _UNPROVEN_POLLS * max(heard.interval, self._interval))

    def has_heard(self, router: str) -> bool:
        """Until then, a message to it echoes nothing, and so cannot be proven fresh."""
        return router in self._peers and self._peers[router].is_heard

    def has_answered(self, routers: Iterable[str], now: float) -> bool:
        """Whether each of these reports at every poll, or has been asked to for long enough to count as silent."""
        return all(self._has_answered(router, now) for router in self._routers.intersection(routers) - self.skipped)

    def _has_answered(self, router: str, now: float) -> bool:
        report, peer = self.inbox.reports.get(router), self._peers.get(router)
        if peer is None or peer.asked is None or peer.asked.every:
            return False
        if report is None:
            return self._has_had_time(peer, now)
        # A report from an earlier subscription could lapse before the first of this one comes.
        return not report.every and peer.prompt_at > peer.asked_at

    def _has_had_time(self, peer: _Peer, now: float) -> bool:
        return now - peer.asked_at > lifetime(max(peer.interval, self._interval))

    def outgoing(self, report: Report, now: float) -> Iterator[tuple[str, bytes]]:
        """This poll's payloads, each with its recipient."""
        assert self._area
        self._begin_poll(report)
        is_changed = self._note_changes(report)
        samples = {}
        if self._is_new_reading(report):
            samples = _samples_by_neighbour(self._area, report)
        for router in self._possible_recipients(self._area):
            is_known = router in self._routers or router in self.guests
            if router == report.router or router in self.skipped or not is_known:
                continue
            for payload in self._for_peer(router, report, samples.get(router, ()), now, is_changed=is_changed):
                yield router, payload
        letters, self.outbox = self.outbox, []
        for router, letter in letters:
            if self.has_heard(router):
                yield router, message.encode(self._header(report, self._peers[router])._replace(letter=letter))
        self._note_if_whole(report.router, now)

    def _header(self, report: Report, peer: _Peer) -> Message:
        marks = report.by_proxy, self.interest.announces, peer.is_unproven, report.is_guest
        return Message(report.area, report.interval, peer.asked, *marks)

    def _begin_poll(self, report: Report) -> None:
        self._interval = report.interval
        self._heartbeat = heartbeat(report.interval, len(self._routers))
        self._parts = []
        self._routine_count = 0

    def _possible_recipients(self, area: Area) -> Iterable[str]:
        """The whole area only if our interest covers it; else the routers with which we have dealings."""
        interest = self.interest
        if interest.from_all or interest.announces:
            return [*area.routers, *self.guests]
        return sorted({*self._peers, *interest.by_router, *interest.addressees})

    def _for_peer(
        self, router: str, report: Report, samples: Sequence[LinkSample], now: float, *, is_changed: bool
    ) -> Iterable[bytes]:
        """The payloads for one router, if it is due our report, our subscription or samples of its links."""
        peer = self._peers[router]
        asks = self.interest.of(router)
        every = self._period_for(peer, now)
        is_urgent = self._is_report_urgent(router, peer, every, is_changed)
        with_report = is_urgent or self._is_report_due(peer, every, now)
        if router not in self.inbox.reports:
            samples = ()
        if not (with_report or samples or self._is_ask_due(peer, asks, now)):
            if asks is None and every is None and router not in self.inbox.reports:
                self._retire(router, now)
            return ()
        is_answer = peer.is_heard and peer.sent_at == -math.inf
        if not (is_urgent or is_answer or samples or router in self.interest.by_router):
            # Routine messages beyond the limit wait for a later poll, so that a large area sees no bursts.
            self._routine_count += 1
            if self._routine_count > _MOST_ROUTINE:
                return ()

        self._note_asked(router, peer, asks, now)
        header = self._header(report, peer)
        peer.sent_at = now
        peer.is_unproven = False
        if with_report or not peer.is_heard:  # a greeting, which is a bare header, stands in for the report
            peer.served = every
            peer.reported_at = now
        if not peer.is_heard:
            return (message.encode(header),)
        return _payloads(header, samples, every, self._split(report) if with_report else [])

    def _is_new_reading(self, report: Report) -> bool:
        """False while SNMP counters stand still between refreshes, since equal samples would look like a full link."""
        last = self._last_reading
        self._last_reading = (report.measured_for, [item.smoothed for item in report.links])
        return last != self._last_reading

    def _retire(self, router: str, now: float) -> None:
        """Forget a silent peer, so that the work at each poll grows with the subscriptions and not with the area."""
        if now - self._peers[router].heard_at > lifetime(self._interval):
            del self._peers[router]

    def _split(self, report: Report) -> list[bytes]:
        """The report in parts that each fit a packet, made once a poll."""
        if not self._parts:
            self._parts = parts.split(report, self._part_count)
            self._part_count = len(self._parts)
        return self._parts

    def _note_changes(self, report: Report) -> bool:
        """Whether the report has changed significantly at this poll, or so recently that it is still repeated."""
        self._repeats_left = max(0, self._repeats_left - 1)
        if self._last_changed is None or has_changed(self._last_changed, report):
            self._last_changed = report
            self._repeats_left = _REPEATS
        elif report.measured_for < self._last_changed.measured_for:
            self._last_changed = self._last_changed._replace(measured_for=0.0)
        return self._repeats_left > 0

    def _period_for(self, peer: _Peer, now: float) -> float | None:
        """The seconds between our reports to it: 0 for every poll, and None if it gets none."""
        if now > peer.wants_until:
            peer.wants = None
        periods = [peer.wants.every] if peer.wants else []
        if self.interest.announces:
            periods.append(self._heartbeat)
        return min(periods, default=None)

    def _is_report_urgent(self, router: str, peer: _Peer, every: float | None, is_changed: bool) -> bool:
        """Whether it gets our report at this poll whatever the period. Call once a poll, since it counts repeats."""
        if router in self.interest.addressees:
            peer.repeats_left = _REPEATS + 1  # so that it also learns when a request has been withdrawn
        else:
            peer.repeats_left = max(0, peer.repeats_left - 1)
        return every == 0 or peer.repeats_left > 0 or bool(is_changed and peer.wants and peer.wants.on_change)

    def _is_report_due(self, peer: _Peer, every: float | None, now: float) -> bool:
        """Whether its period has passed, or is another than the one that it expects."""
        if every is None:
            return False
        return every != peer.served or self._has_passed(peer.reported_at, every, now)

    def _is_ask_due(self, peer: _Peer, asks: Subscription | None, now: float) -> bool:
        """Whether our subscription must be sent: it has changed, is unanswered, or is due for renewal."""
        if asks != peer.asked or peer.is_unproven:
            return True
        if peer.tries_left and self._has_passed(peer.sent_at, self._retry_after(peer), now):
            return True
        # A router that has never answered may have no agent.
        renewal = self._renewal(asks, self._interval) if peer.is_heard else self._heartbeat
        return asks is not None and self._has_passed(peer.sent_at, renewal, now)

    def _renewal(self, asks: Subscription | None, interval: float) -> float:
        """The seconds between renewals of a subscription, by an agent that polls every `interval`."""
        if asks and asks.every:
            return heartbeat(interval, len(self._routers))
        return _RENEW_POLLS * interval

    def _retry_after(self, peer: _Peer) -> float:
        """The seconds after which an unanswered subscription is sent again."""
        if peer.asked is not None and not peer.asked.every:
            return self._interval  # a change is waiting for the slowest of many such answers
        return _ROUND_TRIP_POLLS * max(self._interval, peer.interval)

    def _note_asked(self, router: str, peer: _Peer, asks: Subscription | None, now: float) -> None:
        """Record that this subscription is being sent."""
        if peer.tries_left and self._has_passed(peer.sent_at, self._retry_after(peer), now):
            peer.tries_left -= 1
        if asks and _asks_more(asks, peer.asked):
            peer.asked_at = now
            peer.tries_left = _TRIES - 1
            self.inbox.expect_by(router, now + stands_for(asks.every, max(self._interval, peer.interval)))
        elif peer.asked and not asks and not peer.announces:
            self.inbox.forget(router)
        peer.asked = asks
        if not asks:
            peer.tries_left = 0

    def _has_passed(self, since: float, period: float, now: float) -> bool:
        """Whether `period` seconds have passed, to the nearest poll."""
        return now - since >= period - self._interval / 2

    def _note_if_whole(self, me: str, now: float) -> None:
        wanted = self.interest.from_all
        if not wanted or not wanted.on_change:
            self.is_whole = False
        elif not self.is_whole:
            peers = ((router, self._peers[router]) for router in self._routers - self.skipped - {me})
            self.is_whole = all(self._is_gathered(router, peer, now) for router, peer in peers)

    def _is_gathered(self, router: str, peer: _Peer, now: float) -> bool:
        """Whether it has answered our subscription to its changes, or has had time to."""
        is_asked = peer.asked is not None and peer.asked.on_change
        return is_asked and ((router in self.inbox.reports and not peer.tries_left) or self._has_had_time(peer, now))


class ExchangingPeers:
    """The part of `Peers` that is the same however the packets travel. `exchanges` is by area."""

    def __init__(self) -> None:
        self.exchanges: dict[str, Exchange] = {}

    def heard(self, area: str) -> Mapping[str, Report]:
        return self.exchanges[area].inbox.reports if area in self.exchanges else {}

    def post(self, area: str, router: str, letter: bytes) -> None:
        if area in self.exchanges:
            self.exchanges[area].outbox.append((router, letter))

    def letters(self) -> Sequence[Letter]:
        found = []
        for exchange in self.exchanges.values():
            found += exchange.inbox.letters
            exchange.inbox.letters = []
        return found


def exchanges_of(peers: Peers) -> Mapping[str, Exchange]:
    """By area; empty where reports are not asked for, as when they come in TE LSAs."""
    return getattr(peers, "exchanges", {})


def _asks_more(asks: Subscription | None, earlier: Subscription | None) -> bool:
    """Whether `earlier` does not already satisfy `asks`."""
    return asks is not None and asks.joined(earlier) != earlier


def _samples_by_neighbour(area: Area, report: Report) -> dict[str, list[LinkSample]]:
    """What arrived on each link, by the router at its far end, which needs it at every poll to measure capacity."""
    found = defaultdict(list)
    for item in report.links:
        if item.arrived is not None and (far := area.far_ends.get(LinkId(report.router, item.address))):
            found[far.router].append(LinkSample(item.address, item.arrived, item.lag))
    return found


def _payloads(
    header: Message, samples: Sequence[LinkSample], every: float | None, report_parts: list[bytes]
) -> Iterator[bytes]:
    """At least one payload. The samples go with the first of the report's parts, if there is one and they fit."""
    fields = header[:7]  # all that precede `samples`
    if not report_parts or len(samples) > message.SAMPLES_WITH_PART:
        for start in range(0, max(len(samples), 1), message.SAMPLES_ALONE):
            yield message.encode(Message(*fields, tuple(samples[start : start + message.SAMPLES_ALONE])))
        samples = ()
    for number, part in enumerate(report_parts):
        yield message.encode(Message(*fields, tuple(samples), every or 0.0, number, len(report_parts)), part)
        samples = ()
