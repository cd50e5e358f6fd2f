"""One agent's subscriptions in one area, both ways: what it must send to whom at each poll, and what it has heard.

It has no socket and no clock, so the daemon and the simulator run the same code. Times are monotonic seconds.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from trimtab.ospf.graph import Area, LinkId
from trimtab.peers import codec, message, parts
from trimtab.peers.inbox import Inbox
from trimtab.peers.interest import Interest, Subscription, heartbeat, stands_for
from trimtab.peers.message import LinkSample, Message
from trimtab.peers.report import Peers, Report, lifetime
from trimtab.peers.significance import has_changed

_REPEATS = 2  # polls at which a change is sent, since one packet may be lost
_RENEW_POLLS = 3  # between renewals of a subscription to every poll
_ROUND_TRIP_POLLS = 3  # each end reads its socket once a poll, and may be late
_TRIES = 3  # of a new subscription, before it is only renewed
_UNPROVEN_POLLS = 3  # for which a subscription that may be a recording is served
_MOST_UNHURRIED = 64  # routers to which a heartbeat or a new subscription goes at one poll


@dataclass(slots=True)
class _Peer:
    """All that has passed between this agent and one other."""

    version: int = 0  # of its messages; 0 until it has been heard
    interval: float = 0.0
    heard_at: float = -math.inf
    announces: bool = False
    wants: Subscription | None = None
    wants_until: float = -math.inf
    is_unproven: bool = False  # its last message may have been a recording
    asked: Subscription | None = None
    asked_at: float = -math.inf
    prompt_at: float = -math.inf  # when it last sent a report that is to be followed at the next poll
    tries_left: int = 0  # 0 once it has answered
    sent_at: float = -math.inf
    served: float | None = None  # the period that our last report told it to expect
    reported_at: float = -math.inf
    repeats_left: int = 0  # polls at which it gets our report in any case


class Exchange:
    """Set `interest`, and `skipped` for the routers that are reached some other way, before each `outgoing`."""

    def __init__(self) -> None:
        self.interest = Interest()
        self.skipped: frozenset[str] = frozenset()
        self.inbox = Inbox()
        self.is_whole = False  # every router has been asked for its changes, and has had time to answer
        self._peers: dict[str, _Peer] = defaultdict(_Peer)
        self._area: Area | None = None
        self._routers: frozenset[str] = frozenset()
        self._announced: Report | None = None
        self._repeats_left = 0
        self._reading: object = None
        self._json = b""  # this poll's report in each form, once it is needed
        self._parts: list[bytes] = []
        self._count = 1  # of the last report's parts
        self._interval = self._heartbeat = 0.0

    @property
    def first_release_peers(self) -> set[str]:
        return {router for router, peer in self._peers.items() if peer.version == 1}

    def assume_first_release(self, routers: Iterable[str]) -> None:
        for router in self._routers.intersection(routers):
            self._peers[router].version = self._peers[router].version or 1

    def see(self, area: Area, now: float) -> None:
        """Call at each poll, before the messages that have come."""
        if area is not self._area:
            self._area, self._routers = area, area.router_set
            for router in self._peers.keys() - self._routers:
                del self._peers[router]
                self.inbox.forget(router)
        self.inbox.expire(now)

    def longest_delay(self, heard: Message | None, interval: float) -> float:
        """The oldest that the echo in a fresh message can be, from a peer that polls every `interval`."""
        slower = max(interval, self._interval)
        if heard is None:
            return lifetime(slower) + self._interval
        return stands_for(max(self._heartbeat, heard.every), slower) + slower

    def take(self, sender: str, heard: Message | None, report: Report | None, now: float, *, is_fresh: bool) -> None:
        """A message that is not proven fresh only earns a short answer, by which its sender can prove the next."""
        peer = self._peers[sender]
        if heard is None:
            assert report
            peer.version, peer.interval, peer.heard_at = 1, report.interval, now
            # It took us for the agent that we have just replaced, and one message will put that right.
            if report.message_version >= message.VERSION:
                peer.version, peer.is_unproven = message.VERSION, True
            if is_fresh:
                peer.tries_left = 0
                self.inbox.add_whole(report, now)
            return
        if not peer.version:
            peer.reported_at = -math.inf  # it has had only a greeting
        if not is_fresh:
            self._take_unproven(peer, heard, now)
            return
        peer.version, peer.interval, peer.heard_at, peer.is_unproven = message.VERSION, heard.interval, now, False
        if heard.wants_resend:
            peer.sent_at = -math.inf
        if heard.wants_resend or (heard.asks and heard.asks.joined(peer.wants) != peer.wants):
            peer.reported_at = -math.inf
        peer.wants, peer.announces = heard.asks, heard.announces
        peer.wants_until = now + stands_for(self._renewal(heard.asks, heard.interval), heard.interval)
        self.inbox.add_samples(sender, heard, now)
        if report and (peer.asked or heard.announces or not heard.every):
            self.inbox.add_part(heard, report, now)
            peer.prompt_at = peer.prompt_at if heard.every else now
            if peer.asked and heard.every <= peer.asked.every + 0.1:
                peer.tries_left = 0
        if not peer.asked and not heard.announces and sender in self.inbox.reports:
            self.inbox.expect_by(sender, now + lifetime(heard.interval))

    def _take_unproven(self, peer: _Peer, heard: Message, now: float) -> None:
        if peer.version != 1 or now - peer.heard_at > lifetime(peer.interval):
            peer.version = message.VERSION
        peer.is_unproven, peer.sent_at, peer.reported_at = True, -math.inf, -math.inf
        if heard.asks:
            peer.wants = heard.asks.joined(peer.wants)
            peer.wants_until = max(peer.wants_until, now + _UNPROVEN_POLLS * max(heard.interval, self._interval))

    def has_answered(self, routers: Iterable[str], now: float) -> bool:
        """Whether each of these reports at every poll, or has been asked to for long enough to count as silent."""
        return all(self._has_answered(router, now) for router in self._routers.intersection(routers) - self.skipped)

    def _has_answered(self, router: str, now: float) -> bool:
        report, peer = self.inbox.reports.get(router), self._peers.get(router)
        if peer is None or peer.version == 1:
            return peer is not None
        if peer.asked is None or peer.asked.every:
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
        interest, self._interval = self.interest, report.interval
        self._heartbeat = heartbeat(report.interval, len(self._routers))
        is_changed = self._note_changes(report)
        samples = _samples_by_neighbour(self._area, report) if self._is_new_reading(report) else {}
        self._json, self._parts = b"", []
        unhurried = 0
        is_for_all = interest.from_all or interest.announces
        known = self._area.routers if is_for_all else sorted({*self._peers, *interest.by_router, *interest.addressees})
        for router in known:
            if router == report.router or router in self.skipped or router not in self._routers:
                continue
            peer = self._peers[router]
            if peer.version == 1:
                # One that has fallen silent may have been stopped for its upgrade.
                if now - peer.heard_at <= lifetime(peer.interval) or now - peer.sent_at >= self._heartbeat:
                    peer.sent_at = now
                    self._json = self._json or codec.encode(report._replace(message_version=message.VERSION))
                    yield router, self._json
                continue
            asks, every = interest.of(router), self._period_for(router, peer, now)
            is_urgent = self._is_report_urgent(router, peer, every, is_changed)
            is_due = every is not None and (every != peer.served or self._has_passed(peer.reported_at, every, now))
            own_samples = samples.get(router, ()) if router in self.inbox.reports else ()
            if not (is_urgent or is_due or own_samples or self._is_ask_due(peer, asks, now)):
                if asks is None and every is None and router not in self.inbox.reports:
                    self._retire(router, now)
                continue
            # Spread over several polls, the traffic with the whole area comes in no bursts.
            is_answer = peer.version and peer.sent_at == -math.inf
            if not (is_urgent or is_answer or own_samples or router in interest.by_router):
                unhurried += 1
                if unhurried > _MOST_UNHURRIED:
                    continue
            self._note_asked(router, peer, asks, now)
            header = Message(report.area, report.interval, asks, report.by_proxy, interest.announces, peer.is_unproven)
            peer.sent_at, peer.is_unproven = now, False
            if not peer.version:
                peer.served, peer.reported_at = every, now
                yield router, message.greeting(report.router, header)
                continue
            if is_urgent or is_due:
                peer.served, peer.reported_at = every, now
            for payload in _payloads(header, own_samples, every, self._split(report) if is_urgent or is_due else []):
                yield router, payload
        self._note_if_whole(report.router, now)

    def _is_new_reading(self, report: Report) -> bool:
        """SNMP counters stand still for several polls, and equal samples would look like a full link."""
        last, self._reading = self._reading, (report.measured_for, [item.smoothed for item in report.links])
        return last != self._reading

    def _retire(self, router: str, now: float) -> None:
        """So that the work at each poll grows with the subscriptions, and not with the area."""
        if now - self._peers[router].heard_at > lifetime(self._interval):
            del self._peers[router]

    def _split(self, report: Report) -> list[bytes]:
        if not self._parts:
            self._parts = parts.split(report, self._count)
            self._count = len(self._parts)
        return self._parts

    def _note_changes(self, report: Report) -> bool:
        """Whether the report is news at this poll."""
        self._repeats_left = max(0, self._repeats_left - 1)
        if self._announced is None or has_changed(self._announced, report):
            self._announced, self._repeats_left = report, _REPEATS
        elif report.measured_for < self._announced.measured_for:
            self._announced = self._announced._replace(measured_for=0.0)
        return self._repeats_left > 0

    def _period_for(self, router: str, peer: _Peer, now: float) -> float | None:
        """Between our reports to it; None if it gets none."""
        if now > peer.wants_until:
            peer.wants = None
        periods = [peer.wants.every] if peer.wants else []
        if self.interest.announces:
            periods.append(self._heartbeat)
        return min(periods, default=None)

    def _is_report_urgent(self, router: str, peer: _Peer, every: float | None, is_changed: bool) -> bool:
        # An addressee must also learn that a request has been withdrawn.
        peer.repeats_left = _REPEATS + 1 if router in self.interest.addressees else max(0, peer.repeats_left - 1)
        return every == 0 or peer.repeats_left > 0 or bool(is_changed and peer.wants and peer.wants.on_change)

    def _is_ask_due(self, peer: _Peer, asks: Subscription | None, now: float) -> bool:
        if asks != peer.asked or peer.is_unproven:
            return True
        if peer.tries_left and self._has_passed(peer.sent_at, self._retry_after(peer), now):
            return True
        # A router that has never answered may have no agent.
        renewal = self._renewal(asks, self._interval) if peer.version else self._heartbeat
        return asks is not None and self._has_passed(peer.sent_at, renewal, now)

    def _renewal(self, asks: Subscription | None, interval: float) -> float:
        """Between renewals of a subscription, by an agent that polls every `interval`."""
        return heartbeat(interval, len(self._routers)) if asks and asks.every else _RENEW_POLLS * interval

    def _retry_after(self, peer: _Peer) -> float:
        """A change waits for the slowest of many answers, so those subscriptions are repeated at once."""
        is_awaited = peer.asked is not None and not peer.asked.every
        return self._interval if is_awaited else _ROUND_TRIP_POLLS * max(self._interval, peer.interval)

    def _note_asked(self, router: str, peer: _Peer, asks: Subscription | None, now: float) -> None:
        peer.tries_left = max(0, peer.tries_left - self._has_passed(peer.sent_at, self._retry_after(peer), now))
        if asks and asks.joined(peer.asked) != peer.asked:
            peer.asked_at, peer.tries_left = now, _TRIES - 1
            self.inbox.expect_by(router, now + stands_for(asks.every, max(self._interval, peer.interval)))
        elif peer.asked and not asks and not peer.announces:
            self.inbox.forget(router)
        peer.asked = asks
        if not asks:
            peer.tries_left = 0

    def _has_passed(self, since: float, period: float, now: float) -> bool:
        """To the nearest poll."""
        return now - since >= period - self._interval / 2

    def _note_if_whole(self, me: str, now: float) -> None:
        wanted = self.interest.from_all
        if not wanted or not wanted.on_change:
            self.is_whole = False
        elif not self.is_whole:
            peers = ((router, self._peers[router]) for router in self._routers - self.skipped - {me})
            self.is_whole = all(self._is_gathered(router, peer, now) for router, peer in peers)

    def _is_gathered(self, router: str, peer: _Peer, now: float) -> bool:
        if peer.version == 1:
            return router in self.inbox.reports or self._has_had_time(peer, now)
        is_asked = peer.asked is not None and peer.asked.on_change
        return is_asked and ((router in self.inbox.reports and not peer.tries_left) or self._has_had_time(peer, now))


def exchanges_of(peers: Peers) -> Mapping[str, Exchange]:
    """By area; empty where reports are not asked for, as when they come in TE LSAs."""
    return getattr(peers, "exchanges", {})


def _samples_by_neighbour(area: Area, report: Report) -> dict[str, list[LinkSample]]:
    """The far end of each link measures its capacity by these, so they go at every poll."""
    found = defaultdict(list)
    for item in report.links:
        if item.arrived is not None and (far := area.far_ends.get(LinkId(report.router, item.address))):
            found[far.router].append(LinkSample(item.address, item.arrived, item.lag))
    return found


def _payloads(
    header: Message, samples: Sequence[LinkSample], every: float | None, found: list[bytes]
) -> Iterator[bytes]:
    """The samples ride with the first of the report's parts, if there is one and they fit."""
    if not found or len(samples) > message.SAMPLES_WITH_PART:
        for start in range(0, max(len(samples), 1), message.SAMPLES_ALONE):
            yield message.encode(Message(*header[:6], tuple(samples[start : start + message.SAMPLES_ALONE])))
        samples = ()
    for number, part in enumerate(found):
        own = () if number else tuple(samples)
        yield message.encode(Message(*header[:6], own, every or 0.0, number, len(found)), part)
