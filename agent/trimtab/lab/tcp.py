"""TCP traffic between lab hosts, and what its users got. It always stops by itself."""

import itertools
import json
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from trimtab.errors import TrimtabError, printable
from trimtab.lab.endpoints import Endpoint, endpoint
from trimtab.lab.sandbox import START_PAUSE, Sandbox, wait_until
from trimtab.lab.tcp_client import Order
from trimtab.scenarios import web
from trimtab.scenarios.model import INTERNET, WEB, Scenario, Traffic

# Each server gets the next port of this range, which lies below Linux's ephemeral ports.
_FIRST_PORT = 26000
_PORT_COUNT = 6000
_servers_started = itertools.count()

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
        """From that second on: the downloads that started then or later, and the goodput."""
        return Usage([item for item in self.downloads if item.start >= second], self.goodput[second:])

    @property
    def abandoned(self) -> float:
        """The share of the downloads that their users gave up."""
        return fmean(item.took is None for item in self.downloads) if self.downloads else 0.0

    @property
    def undelivered(self) -> float:
        """The share of the downloads' bytes that never arrived."""
        wanted = sum(item.size for item in self.downloads)
        if not wanted:
            return 0.0
        return 1 - sum(item.received for item in self.downloads) / wanted

    def download_time(self, quantile: float) -> float | None:
        """In seconds, or None without downloads. An abandoned download counts as long as its user waited."""
        if not self.downloads:
            return None
        times = sorted(web.PATIENCE if item.took is None else item.took for item in self.downloads)
        return times[int(quantile * (len(times) - 1))]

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
    """The sender is the server, except for traffic to the internet: NAT lets only the inside open a connection."""
    sender = endpoint(scenario, traffic, traffic.source)
    receiver = endpoint(scenario, traffic, traffic.target)
    if traffic.target == INTERNET:
        return receiver, sender
    return sender, receiver


class _Service(NamedTuple):
    """One [[traffic]] table's two ends, and the port on which its server listens."""

    traffic: Traffic
    server: Endpoint
    client: Endpoint
    port: int


class TcpLoad:
    """Web traffic and long flows that start together. The same seed gives the same downloads at the same times."""

    def __init__(
        self, sandbox: Sandbox, scenario: Scenario, traffic: Sequence[Traffic], seconds: int, seed: int
    ) -> None:
        self._sandbox = sandbox
        self._seconds = seconds
        self._services = []
        for item in traffic:
            port = _FIRST_PORT + next(_servers_started) % _PORT_COUNT
            self._services.append(_Service(item, *_server_and_client(scenario, item), port))
        self._servers = [self._start_server(service) for service in self._services]
        self._await_servers()
        self.began = time.monotonic() + _START_UP  # when the traffic starts, on the monotonic clock
        self._clients = [self._start_client(service, f"{seed} {n}") for n, service in enumerate(self._services)]

    def _log(self, service: _Service, role: str) -> Path:
        return self._sandbox.folder / f"tcp-{service.port}-{role}.log"

    def _start_server(self, service: _Service) -> subprocess.Popen[bytes]:
        lifetime = self._seconds + web.PATIENCE + _SLACK
        words = [service.server.address, service.port, service.traffic.congestion_control, lifetime]
        return self._sandbox.spawn(self._command(service.server, "tcp_server", *words), self._log(service, "server"))

    def _await_servers(self) -> None:
        """Each server prints a line when it is listening, or a traceback if it cannot."""
        logs = [self._log(service, "server") for service in self._services]
        wait_until(lambda: all(log.read_text().endswith("\n") for log in logs), _SLACK, "the TCP servers", START_PAUSE)
        for service, log in zip(self._services, logs, strict=True):
            output = log.read_text()
            if "listening" not in output:
                control = service.traffic.congestion_control
                last_line = printable(output.strip().rpartition("\n")[2])
                raise TrimtabError(f"cannot send with {control}; does this kernel have it? {last_line}")

    def _start_client(self, service: _Service, seed: str) -> subprocess.Popen[bytes]:
        traffic = service.traffic
        order = Order(
            server=service.server.address,
            port=service.port,
            address=service.client.address,
            began=self.began,
            seconds=self._seconds,
            rate=traffic.rate if traffic.kind == WEB else 0,
            flows=traffic.flows,
            seed=seed,
            uploads_with=traffic.congestion_control if traffic.target == INTERNET else "",
        )
        command = self._command(service.client, "tcp_client", json.dumps(order))
        return self._sandbox.spawn(command, self._log(service, "client"))

    def _command(self, end: Endpoint, module: str, *words: object) -> list[str]:
        """The words that run one of the lab's modules in that end's namespace."""
        return [*self._sandbox.inside(end.place), sys.executable, "-m", f"trimtab.lab.{module}", *map(str, words)]

    def elapsed(self) -> float:
        """Seconds since the traffic began; negative while the clients are still loading."""
        return time.monotonic() - self.began

    def is_running(self) -> bool:
        return any(client.poll() is None for client in self._clients)

    def usage(self) -> Usage:
        """What users have got so far. The goodput ends with the last second that every client has reported."""
        pairs = self.usage_by_pair()
        goodput = [sum(parts) for parts in zip(*(usage.goodput for usage in pairs), strict=False)]
        return Usage([download for usage in pairs for download in usage.downloads], goodput)

    def usage_by_pair(self) -> list[Usage]:
        """For each [[traffic]] table."""
        found = []
        for service in self._services:
            whole_lines = self._log(service, "client").read_text().split("\n")[:-1]
            try:
                rows = [json.loads(line) for line in whole_lines]
            except ValueError:
                raise TrimtabError(f"a TCP client failed: {printable(whole_lines[-1])}") from None
            downloads = [Download(*row[1:]) for row in rows if row[0] == "download"]
            found.append(Usage(downloads, [8.0 * row[1] for row in rows if row[0] == "second"]))
        return found

    def finish(self) -> Usage:
        """Waits until the last download has ended."""
        timeout = self._seconds + web.PATIENCE + _SLACK - self.elapsed()
        wait_until(lambda: not self.is_running(), timeout, "the last downloads", 0.2)
        self.stop()
        return self.usage()

    def stop(self) -> None:
        for process in (*self._clients, *self._servers):
            process.terminate()
            process.wait(_SLACK)
