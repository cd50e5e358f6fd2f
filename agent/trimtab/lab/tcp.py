"""TCP traffic between lab hosts, and what its users got. It always stops by itself."""

import itertools
import json
import sys
import time
from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

from trimtab.errors import TrimtabError, printable
from trimtab.lab.endpoints import Endpoint, endpoint
from trimtab.lab.sandbox import Sandbox, namespace, wait_until
from trimtab.lab.tcp_client import Order
from trimtab.scenarios import web
from trimtab.scenarios.model import INTERNET, WEB, Scenario, Traffic

_ports = itertools.count()
_START_UP = 1.0  # seconds for the clients' interpreters to load
_SLACK = 60.0  # seconds by which a process on a busy machine may be late


class Download(NamedTuple):
    """One web download. Times are seconds, from the start of the traffic; sizes are bytes."""

    start: float
    took: float | None  # None if the user gave up
    size: int
    received: int


class Usage(NamedTuple):
    """What users got: each download that has ended, and the bit/s of payload received in each whole second."""

    downloads: Sequence[Download]
    goodput: Sequence[float]

    def since(self, second: int) -> "Usage":
        return Usage([item for item in self.downloads if item.start >= second], self.goodput[second:])

    @property
    def abandoned(self) -> float:
        """The share of the downloads."""
        return fmean(item.took is None for item in self.downloads) if self.downloads else 0.0

    @property
    def undelivered(self) -> float:
        """The share of the downloads' bytes that never arrived."""
        wanted = sum(item.size for item in self.downloads)
        return 1 - sum(item.received for item in self.downloads) / wanted if wanted else 0.0

    def download_time(self, quantile: float) -> float | None:
        """In seconds. An abandoned download counts as long as its user waited."""
        times = sorted(web.PATIENCE if item.took is None else item.took for item in self.downloads)
        return times[int(quantile * (len(times) - 1))] if times else None

    def longest_below(self, rate: float) -> int:
        """The most seconds in a row with less than `rate` bit/s of goodput."""
        runs = itertools.groupby(self.goodput, lambda bits: bits < rate)
        return max((len(list(run)) for is_below, run in runs if is_below), default=0)

    def as_json(self) -> dict[str, Any]:
        return {
            "goodput_bps": round(fmean(self.goodput)) if self.goodput else 0,
            "downloads": len(self.downloads),
            "abandoned": round(self.abandoned, 4),
            "median_download_seconds": self.download_time(0.5),
            "p95_download_seconds": self.download_time(0.95),
        }


def _server_and_client(scenario: Scenario, traffic: Traffic) -> tuple[Endpoint, Endpoint]:
    """Users open the connections, so traffic to the internet is uploads."""
    sender, receiver = (endpoint(scenario, traffic, end) for end in (traffic.source, traffic.target))
    return (receiver, sender) if traffic.target == INTERNET else (sender, receiver)


class TcpLoad:
    """Web traffic and long flows that start together. The same seed gives the same downloads at the same times."""

    def __init__(
        self, sandbox: Sandbox, scenario: Scenario, traffic: Sequence[Traffic], seconds: int, seed: int
    ) -> None:
        self._sandbox, self._seconds = sandbox, seconds
        ports = [26000 + next(_ports) % 6000 for _ in traffic]
        ends = [_server_and_client(scenario, item) for item in traffic]
        server_logs = [sandbox.folder / f"tcp-{port}-server.log" for port in ports]
        self._logs = [sandbox.folder / f"tcp-{port}-client.log" for port in ports]
        self._servers = []
        for item, (server, _), port, log in zip(traffic, ends, ports, server_logs, strict=True):
            words = [server.address, port, item.congestion_control, seconds + web.PATIENCE + _SLACK]
            self._servers.append(sandbox.spawn(self._on(server, "tcp_server", *words), log))
        wait_until(lambda: all(log.read_text().endswith("\n") for log in server_logs), _SLACK, "the TCP servers", 0.02)
        for item, log in zip(traffic, server_logs, strict=True):
            if "listening" not in (said := log.read_text()):
                last_line = printable(said.strip().rpartition("\n")[2])
                raise TrimtabError(f"cannot send with {item.congestion_control}; does this kernel have it? {last_line}")
        self.began = time.monotonic() + _START_UP
        self._clients = []
        for number, (item, (server, client), port) in enumerate(zip(traffic, ends, ports, strict=True)):
            order = Order(
                server.address,
                port,
                client.address,
                self.began,
                seconds,
                item.rate if item.kind == WEB else 0,
                item.flows,
                f"{seed} {number}",
                item.congestion_control if item.target == INTERNET else "",
            )
            self._clients.append(sandbox.spawn(self._on(client, "tcp_client", json.dumps(order)), self._logs[number]))

    def _on(self, end: Endpoint, module: str, *words: object) -> list[str]:
        inside = ["ip", "netns", "exec", namespace(self._sandbox.folder, end.place)]
        return [*inside, sys.executable, "-m", f"trimtab.lab.{module}", *map(str, words)]

    def elapsed(self) -> float:
        return time.monotonic() - self.began

    def is_running(self) -> bool:
        return any(client.poll() is None for client in self._clients)

    def usage(self) -> Usage:
        """So far."""
        downloads, seconds = [], []
        for log in self._logs:
            whole_lines = log.read_text().split("\n")[:-1]
            try:
                rows = [json.loads(line) for line in whole_lines]
            except ValueError:
                raise TrimtabError(f"a TCP client failed: {printable(whole_lines[-1])}") from None
            downloads += [Download(*row[1:]) for row in rows if row[0] == "download"]
            seconds.append([8.0 * row[1] for row in rows if row[0] == "second"])
        return Usage(downloads, [sum(parts) for parts in zip(*seconds, strict=False)])

    def finish(self) -> Usage:
        """Waits until the last download has ended."""
        patience = self._seconds + web.PATIENCE + _SLACK - self.elapsed()
        wait_until(lambda: not self.is_running(), patience, "the last downloads", 0.2)
        self.stop()
        return self.usage()

    def stop(self) -> None:
        for process in (*self._clients, *self._servers):
            process.terminate()
            process.wait(_SLACK)
