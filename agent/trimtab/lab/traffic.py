"""UDP traffic between lab hosts by iperf3, with loss as the receiver counts it. It always stops by itself."""

import itertools
from collections.abc import Sequence
from statistics import median

from trimtab.errors import TrimtabError, printable
from trimtab.lab.endpoints import Endpoint, endpoint
from trimtab.lab.loss import LossCounter
from trimtab.lab.sandbox import Sandbox, namespace, wait_until
from trimtab.scenarios.model import Scenario, Traffic

_HEADERS = 42  # bytes of Ethernet, IP and UDP
_DSCP = {"voice": 46, "video": 34, "bulk": 10}  # EF, AF41 and AF11 of RFC 4594
_serial = itertools.count()


class Stream:
    """One of a scenario's UDP traffics: an iperf3 client and its server, which stop after `seconds`."""

    def __init__(self, sandbox: Sandbox, scenario: Scenario, traffic: Traffic, seconds: int) -> None:
        self._sandbox, self._traffic, self._seconds = sandbox, traffic, seconds
        self._sender, self._receiver = (endpoint(scenario, traffic, end) for end in (traffic.source, traffic.target))
        # iperf3 opens its flows one after another, each with a round trip that may meet a full queue.
        round_trip = 2 * sum(link.delay for link in scenario.link) + max(map(scenario.queue_of, scenario.link))
        self._patience = 4 + (traffic.flows + 8) * round_trip
        self._start()

    def _start(self) -> None:
        sandbox, traffic = self._sandbox, self._traffic
        port = str(5201 + next(_serial) % 20000)
        self._received, self._sent = (sandbox.folder / f"iperf-{port}-{end}.log" for end in ("server", "client"))
        self._counter, self._position = LossCounter(traffic.flows), 0

        def on(end: Endpoint) -> list[str]:
            inside = ["ip", "netns", "exec", namespace(sandbox.folder, end.place)]
            return [
                *inside,
                "timeout",
                "--foreground",
                str(self._seconds + 30 + self._patience),
                "iperf3",
                "--forceflush",
                "-p",
                port,
            ]

        self._server = sandbox.spawn(
            [*on(self._receiver), "--server", "--one-off", "-B", self._receiver.address], self._received
        )
        wait_until(lambda: "listening" in self._received.read_text(), 10, "iperf3 to listen", 0.01)
        # Each flow sends about ten packets a second or more, so that a second's count is smooth.
        each = traffic.rate / traffic.flows
        size = int(min(1000, max(100, each / 80 - _HEADERS)))
        flags = ["-u", "-P", str(traffic.flows), "-l", str(size), "-b", str(round(each * size / (size + _HEADERS)))]
        flags += ["-t", str(self._seconds), "-i", "0", "--tos", str(4 * _DSCP.get(traffic.category, 0))]
        addresses = ["-c", self._receiver.address, "-B", self._sender.address]
        self._client = sandbox.spawn([*on(self._sender), *addresses, *flags], self._sent)

    def await_flowing(self) -> None:
        """iperf3 opens each flow with a datagram that it never repeats, and a full queue may drop."""
        for _ in range(4):
            try:
                wait_until(lambda: self.count().seconds, self._patience, "iperf3", 0.05)
            except TrimtabError:
                said = self._sent.read_text()[-200:]
                self.stop()
                self._start()
            else:
                return
        raise TrimtabError(f"no traffic flows from {self._traffic.source} to {self._traffic.target}: {printable(said)}")

    def count(self) -> LossCounter:
        """The receiver's counts, brought up to date."""
        with self._received.open() as log:
            log.seek(self._position)
            self._counter.feed(log.read())
            self._position = log.tell()
        return self._counter

    def stop(self) -> None:
        for process in (self._client, self._server):
            process.terminate()
        for process in (self._client, self._server):
            process.wait(40)


class Load:
    """Several streams that start and stop together."""

    def __init__(self, sandbox: Sandbox, scenario: Scenario, traffic: Sequence[Traffic], seconds: int) -> None:
        self.streams = [Stream(sandbox, scenario, item, seconds) for item in traffic]
        for stream in self.streams:
            stream.await_flowing()

    def seconds(self) -> int:
        return min(stream.count().seconds for stream in self.streams)

    def wait(self, seconds: int) -> None:
        """Until the receivers have counted that many more seconds."""
        target = self.seconds() + seconds
        wait_until(lambda: self.seconds() >= target, seconds + 10, "iperf3's counts", 0.2)

    def loss(self, last: int) -> float:
        """Over the last so many seconds. A stream that delivers nothing has lost everything."""
        return _share_lost([stream.count().last(last) for stream in self.streams])

    def median_loss(self, last: int) -> float:
        return median_loss(self.streams, last)

    def stop(self) -> None:
        for stream in self.streams:
            stream.stop()


def median_loss(streams: Sequence[Stream], last: int) -> float:
    """The median of the last so many seconds' losses: what the network loses steadily.

    When the machine stalls, iperf3 sends all that is overdue in one burst, which overflows any queue for a moment.
    """
    counters = [stream.count() for stream in streams]
    return median(_share_lost([counter.last(1, ago) for counter in counters]) for ago in range(last))


def _share_lost(rows: Sequence[tuple[int, int]]) -> float:
    """Of each stream's packets lost and due."""
    if not all(due for _, due in rows):
        return 1.0
    return max(0.0, sum(lost for lost, _ in rows) / sum(due for _, due in rows))
