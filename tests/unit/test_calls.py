"""An operator's calls of other agents, with no socket."""

import os
import random

import pytest

from trimtab.peers.calls import Answerer, Caller

KEY, ROUTER = [b"k" * 32], "10.0.0.7"


class Line:
    """A caller and an agent, with a tap between them."""

    def __init__(self, reply=None, loss=0.0, rate=1e9, keys=KEY):
        self.done, self.tapped, self.now, self.bytes = [], [], 1.0, 0
        self._chance, self._loss = random.Random(1), loss

        def begin(_, request, finish):
            self.done.append(request)
            finish(reply or {"ok": True})

        self.begin = begin
        self.agent = Answerer(lambda router: router == ROUTER, begin)
        self.caller = Caller(keys, rate, lambda _: 12)

    def call(self, router=ROUTER):
        self.caller.call(router, ("192.0.2.7", 9734), {"command": "resume"})
        while self.caller.is_waiting(self.now):
            for datagram, _ in self.caller.outgoing(self.now):
                self.tapped.append(datagram)
                for answer in self.replay(datagram) if self._chance.random() >= self._loss else ():
                    self.bytes += len(answer)
                    assert len(answer) + 28 <= 1280
                    if self._chance.random() >= self._loss and (whole := self.caller.take(answer, self.now)):
                        return whole[1]
            self.now += 0.05
        return None

    def replay(self, datagram, source="192.0.2.1"):
        self.agent.expire(self.now)
        return list(self.agent.take(KEY, datagram, source, self.now))


@pytest.mark.parametrize("loss", [0, 0.3])
def test_a_long_answer_comes_whole_and_the_call_is_carried_out_once(loss):
    reply = {"text": random.Random(0).randbytes(20_000).hex()}
    line = Line(reply, loss)
    assert (line.call(), line.done) == (reply, [{"command": "resume"}])


@pytest.mark.parametrize("later", [0, 59, 61, 130, 86400])
@pytest.mark.parametrize("source", ["192.0.2.1", "192.0.2.66"])
def test_a_recorded_call_does_nothing(later, source):
    line = Line()
    line.call()
    line.now += later
    for datagram in line.tapped * 2:
        line.replay(datagram, source)
    line.agent = Answerer(lambda _: True, line.begin)  # as after a restart
    for datagram in line.tapped * 2:
        line.replay(datagram, source)
    assert len(line.done) == 1


def test_another_key_another_router_or_a_damaged_datagram_gets_no_answer():
    assert Line(keys=[b"x" * 32]).call() is None
    assert Line().call("10.0.0.8") is None
    line = Line()
    line.call()
    last = line.tapped[-1]
    damaged = [last[:n] + bytes([last[n] ^ 1]) + last[n + 1 :] for n in range(len(last))]
    assert not any(map(line.replay, [*damaged, last[:-1], b"", os.urandom(2000)]))


def test_the_caller_keeps_to_its_rate():
    line = Line({"text": random.Random(0).randbytes(300_000).hex()}, rate=12_500)
    assert line.call()
    assert 0.7 * 12_500 < (line.bytes - 64_000) / (line.now - 1) < 12_500
