"""The read-only HTTP server. It reads the status last published, so no client can hold up the loop."""

import ipaddress
import json
import re
import socket
import socketserver
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl

from trimtab.errors import TrimtabError
from trimtab.observe.metrics import render_metrics
from trimtab.observe.status import Status
from trimtab.shipped import folder

_MOST_CLIENTS = 16  # each takes a thread
_LONGEST_QUERY = 1000  # characters
_PAGE = {"index.html": "html", "page.css": "css", **dict.fromkeys(("page.js", "map.js", "layout.js"), "javascript")}
_JSON = "application/json"
_TEXT = "text/plain; charset=utf-8"
_HOST_HEADER = re.compile(r"(?:\[([^\]]+)\]|([^:]+))(?::\d*)?")
_MISDIRECTED = b"trimtab does not answer to this host name; use its address, or add the name to http.hosts\n"


class HttpServer(socketserver.ThreadingTCPServer):
    """Serves the page, /map.json, /status, /healthz and /metrics, with a thread for each client."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(
        self,
        address: tuple[str, int],
        status: Callable[[], Status],
        chart: Callable[[str, str], Status],
        hosts: Iterable[str] = (),
    ) -> None:
        """`chart` gives the page's data, for a router and a link; both may be empty.

        It answers to any address, to the machine's own names, and to the names in `hosts`.
        """
        self.status, self.chart = status, chart
        self._hosts = {"localhost", *map(_canonical, hosts)}
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self._clients: deque[socket.socket] = deque()
        try:
            super().__init__(address, _Handler)
        except OSError as error:
            raise TrimtabError(f"cannot serve HTTP on {address[0]}:{address[1]}: {error.strerror}") from None

    def answers_to(self, header: str) -> bool:
        """Whether a Host header names this server.

        Any web site can point a name of its own at our address, and then read our answers through a visitor's browser.
        That is DNS rebinding, and the name in the header is the only sign of it.
        """
        found = _HOST_HEADER.fullmatch(header.strip())
        if not found:
            return False
        host = _canonical(found[1] or found[2])
        if host in self._hosts or _is_address(host):
            return True
        if not _is_own_name(host):
            return False
        self._hosts.add(host)  # so that scrapes do not depend on DNS from now on
        return True

    def process_request(self, request: Any, client_address: Any) -> None:
        """At the limit the oldest client is disconnected, so that slow ones cannot keep a scrape out."""
        self._clients = deque(client for client in self._clients if client.fileno() >= 0)
        while len(self._clients) >= _MOST_CLIENTS:
            with suppress(OSError):
                self._clients.popleft().shutdown(socket.SHUT_RDWR)
        self._clients.append(request)
        super().process_request(request, client_address)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Logs nothing, since clients often hang up early."""


def _canonical(name: str) -> str:
    return name.lower().removesuffix(".")


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _is_own_name(host: str) -> bool:
    """The machine's host name: as it is set, short, in mDNS, or in full. Only the last may have to wait for DNS."""
    own = _canonical(socket.gethostname())
    short = own.partition(".")[0]
    if host in (own, short, f"{short}.local"):
        return True
    try:
        return host.startswith(f"{short}.") and host == _canonical(socket.getfqdn())
    except (LookupError, UnicodeError):  # OpenWrt's Python lacks the idna codec
        return False


class _Handler(BaseHTTPRequestHandler):
    server: HttpServer
    timeout = 5  # seconds that a client may stay silent
    server_version, sys_version = "trimtab", ""

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        try:
            code, kind, body = self._answer(path, dict(parse_qsl(query[:_LONGEST_QUERY])))
        except TrimtabError as error:
            code, kind, body = 404, _TEXT, f"{error}\n".encode()
        self.send_response(code)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Content-Security-Policy", "default-src 'self'; img-src data:")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def _answer(self, path: str, query: dict[str, str]) -> tuple[int, str, bytes]:
        """The status code, the content type and the body."""
        # A browser always sends the header, so a client that leaves it out is not one.
        if not all(map(self.server.answers_to, self.headers.get_all("Host", ()))):
            return 421, _TEXT, _MISDIRECTED
        name = path[1:] or "index.html"
        if name in _PAGE:
            return 200, f"text/{_PAGE[name]}; charset=utf-8", (folder("observe/page") / name).read_bytes()
        if path == "/map.json":
            return 200, _JSON, json.dumps(self.server.chart(query.get("router", ""), query.get("link", ""))).encode()
        status = self.server.status()
        if path == "/metrics":
            return 200, "text/plain; version=0.0.4; charset=utf-8", render_metrics(status)
        if path == "/status":
            return 200, _JSON, json.dumps(status).encode()
        if path in ("/healthz", "/health"):
            body = json.dumps({"healthy": status["healthy"], "problem": status["problem"]})
            code = 200 if status["healthy"] else 503
            return code, _JSON, body.encode()
        return 404, _TEXT, b"trimtab serves /, /map.json, /metrics, /status and /healthz\n"

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged."""
