"""Subscriptions between two agents, signed as on the wire, and reports in parts."""

import random
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.samples import FULL_REPORT, LINK, OLD, REPORT, A, B, altered
from trimtab.measure.capacity.queue_delay import Lag
from trimtab.ospf.graph import Network
from trimtab.ospf.hops import Hop
from trimtab.ospf.lsa import LinkKind, Lsdb, RouterLink, RouterLsa
from trimtab.peers import codec, message, parts
from trimtab.peers.envelope import Envelopes
from trimtab.peers.inbox import Inbox
from trimtab.peers.interest import EVERY_POLL, Interest, Subscription
from trimtab.peers.message import LinkSample, Message
from trimtab.peers.report import Orders
from trimtab.peers.udp import UdpPeers

AREA = "0.0.0.0"
ADDRESSES = {A: "10.0.0.1", B: "10.0.0.2"}
LSAS = tuple(
    RouterLsa(AREA, me, (RouterLink(LinkKind.POINT_TO_POINT, other, ADDRESSES[me], 10),))
    for me, other in ((A, B), (B, A))
)
AREAS = Network(Lsdb(A, LSAS)).areas
SLOW = Subscription(10.0)


class Wire:
    """Both routers' ports, which keep all that was sent."""

    number = 9734

    def __init__(self):
        self.waiting, self.sent = {A: [], B: []}, []

    def send(self, datagram, address, source=None):
        recipient = A if address[0] == ADDRESSES[A] else B
        self.waiting[recipient].append((datagram, (ADDRESSES[B if recipient == A else A], self.number)))
        self.sent.append((recipient, datagram))

    def collect(self, me):
        found, self.waiting[me] = self.waiting[me], []
        return found


class Two:
    """A subscribes to B."""

    def __init__(self, subscription):
        self.wire, self.now, self.load = Wire(), 1000.0, 1e6
        self.peers = {router: UdpPeers([OLD], self.wire) for router in (A, B)}
        self.wanted = {A: subscription, B: None}

    def poll(self, count=1, routers=(A, B)):
        """Returns how many reports A took."""
        taken = self.peers[A].accepted
        for _ in range(count):
            self.now += 1
            for me in routers:
                self.peers[me].receive(me, AREAS, self.now)
            for me in routers:
                self.peers[me].exchanges[AREA].interest = Interest(from_all=self.wanted[me])
                link = LINK._replace(address=ADDRESSES[me], recent=self.load)
                self.peers[me].send([REPORT._replace(router=me, links=(link,), measured_for=self.now)], self.now)
        return self.peers[A].accepted - taken

    @property
    def heard(self):
        return self.peers[A].heard(AREA).get(B)


def test_a_report_comes_only_when_asked_slowly_while_nothing_changes_and_at_once_when_something_does():
    two = Two(None)
    assert (two.poll(20), two.wire.sent) == (0, [])
    two.wanted[A] = SLOW
    two.poll(3)
    assert two.heard.every == 10
    two.poll(5)
    assert two.poll(100) == 10
    two.load = 5e6
    two.poll(2)
    assert two.heard.links[0].recent == 5e6
    two.wanted[A] = EVERY_POLL
    two.poll(2)
    assert (two.poll(30), two.heard.every) == (30, 0)
    assert two.peers[B].heard(AREA) == {}
    two.wanted[A] = None
    two.poll(3)
    sent = len(two.wire.sent)
    assert (two.poll(30), two.heard, len(two.wire.sent)) == (0, None, sent)
    assert sum(two.peers[A].dropped.values()) == sum(two.peers[B].dropped.values()) == 0


def test_a_links_sample_is_sent_once_for_each_reading_of_the_counters():
    two = Two(SLOW)
    two.wanted[B] = SLOW
    two.poll(5)
    exchange, link = two.peers[B].exchanges[AREA], LINK._replace(address=ADDRESSES[B], arrived=1e6)
    reports = [REPORT._replace(router=B, links=(link,), measured_for=at) for at in (3.0, 3.0, 3.0, 6.0)]
    sent = [list(exchange.outgoing(report, two.now + n)) for n, report in enumerate(reports)]
    assert [sum(len(message.decode(payload)[0].samples) for _, payload in poll) for poll in sent] == [1, 0, 0, 1]


def test_a_dead_peer_lapses_within_a_few_polls_of_being_needed():
    two = Two(SLOW)
    two.poll(20)
    two.poll(12, routers=[A])
    assert two.heard
    two.wanted[A] = EVERY_POLL
    two.poll(7, routers=[A])
    assert two.heard is None
    assert two.peers[A].exchanges[AREA].has_answered([B], two.now)


def test_a_report_left_from_an_earlier_subscription_is_no_answer_to_a_new_one():
    two = Two(EVERY_POLL)
    two.poll(10)
    two.wire.waiting[A] = []
    exchange = two.peers[A].exchanges[AREA]
    for wanted in (SLOW, EVERY_POLL):
        two.wanted[A] = wanted
        two.poll(routers=[A])
    assert (two.heard.every, exchange.has_answered([B], two.now)) == (0, False)
    two.poll(2)
    assert exchange.has_answered([B], two.now)


def test_a_dead_subscriber_is_no_longer_sent_to():
    two = Two(EVERY_POLL)
    two.poll(10)
    two.poll(20, routers=[B])
    sent = len(two.wire.sent)
    two.poll(20, routers=[B])
    assert len(two.wire.sent) == sent


@pytest.mark.parametrize("restarted", [A, B])
def test_reports_resume_after_a_restart_of_either_end(restarted):
    two = Two(EVERY_POLL)
    two.poll(10)
    two.peers[restarted] = UdpPeers([OLD], two.wire)
    two.poll(7)
    assert two.poll(10) == 10


@pytest.mark.parametrize("payload", [codec.encode(REPORT._replace(router=B)), b"\x02" + bytes(14)])
def test_a_peer_of_another_release_is_a_router_with_no_agent_until_it_is_upgraded(payload):
    two = Two(SLOW)
    old = Envelopes([OLD])
    for _ in range(5):
        for datagram, _ in two.wire.collect(B):
            old.open(datagram, B, {A}, two.now)
        two.wire.send(old.seal(B, A, payload, two.now), (ADDRESSES[A], 9734))
        two.poll(routers=[A])
    assert (two.heard, two.peers[A].unreadable) == (None, {B})
    two.poll(15)
    assert (two.heard.router, two.peers[A].unreadable) == (B, set())


def test_a_recorded_subscription_earns_only_a_short_answer():
    two = Two(EVERY_POLL)
    two.poll(10)
    recorded = [datagram for recipient, datagram in two.wire.sent if recipient == B][-1]
    two.peers[B] = UdpPeers([OLD], two.wire)
    two.wire.waiting[B], two.wire.sent = [(recorded, (ADDRESSES[A], 9734))], []
    two.poll(30, routers=[B])
    assert 1 <= len(two.wire.sent) <= 4


def test_a_report_that_was_held_back_on_the_way_is_stale():
    two = Two(EVERY_POLL)
    two.poll(10)
    held, two.wire.waiting[A] = two.wire.waiting[A], []
    two.poll(60, routers=[A])
    two.wire.waiting[A] = held
    assert (two.poll(routers=[A]), two.peers[A].dropped["stale"]) == (0, 1)


def test_every_field_survives_the_compact_form():
    header = Message(AREA, 0.5, SLOW, True, True, True, True, (LinkSample("10.0.0.1", 2e6, Lag(12.5, 6)),), 3.0, 0, 1)
    (part,) = parts.split(FULL_REPORT)
    assert message.decode(message.encode(header, part)) == (header, FULL_REPORT)


def hub_report(poll, count=120):
    chance = random.Random(poll)
    links = tuple(
        FULL_REPORT.links[0]._replace(address=f"10.1.{n}.1", name=f"wg{n}", recent=1000.0 * chance.randint(1, 9999))
        for n in range(count)
    )
    splits = {f"10.9.{n}.1": {Hop(f"10.1.{n}.1", B): chance.randint(1, 999) / 1000} for n in range(count)}
    orders = Orders("d", "why", False, {router: {router: splits[router]} for router in splits})
    return altered(FULL_REPORT, links=links, splits=splits, orders=orders, measured_for=float(poll))


def deliver(inbox, report, now, lost=()):
    found = parts.split(report, len(parts.split(hub_report(1))))
    for number, part in enumerate(found):
        if number not in lost:
            inbox.add_part(Message(AREA, 1.0, number=number, part_count=len(found)), parts.unpack(part), now)
    return found


def test_a_hubs_report_fits_packets_and_a_lost_one_leaves_only_its_own_links_a_poll_older():
    inbox, first, second = Inbox(), hub_report(1), hub_report(2)
    found = deliver(inbox, first, 1)
    assert len(found) > 2
    assert max(map(len, found)) <= parts.PART_LIMIT
    assert inbox.reports[A]._replace(links=set(inbox.reports[A].links)) == first._replace(links=set(first.links))
    deliver(inbox, second, 2, lost=[1])
    older = set(inbox.reports[A].links) - set(second.links)
    assert older == set(first.links[1 :: len(found)]) - set(second.links)
    assert (len(inbox.reports[A].links), inbox.reports[A].measured_for) == (120, 1)


def test_parts_of_two_routings_are_never_mixed():
    inbox = Inbox()
    deliver(inbox, hub_report(1), 1)
    deliver(inbox, hub_report(2)._replace(digest="other"), 2, lost=[1])
    assert (inbox.reports[A].digest, set(inbox.reports[A].links)) == ("d", set(hub_report(1).links))


def test_a_part_that_unpacks_to_megabytes_is_refused():
    packer = zlib.compressobj(wbits=-12)
    with pytest.raises(ValueError, match="too large"):
        parts.unpack(packer.compress(b" " * 10**7) + packer.flush())


@given(st.integers(0, 400), st.integers(0, 255), st.integers(0, 400))
def test_a_damaged_message_is_read_or_refused_cleanly(place, byte, length):
    header = Message(AREA, 1.0, SLOW, samples=(LinkSample("10.0.0.1", 2e6, None),), part_count=1)
    payload = bytearray(message.encode(header, parts.split(FULL_REPORT)[0]))
    payload[place % len(payload)] = byte
    try:
        heard, report = message.decode(bytes(payload[: len(payload) - length // 8]))
    except ValueError:
        return
    assert all(0 <= sample.arrived <= 1e18 for sample in heard.samples)
    assert report is None or report.planning.remark.isprintable()
