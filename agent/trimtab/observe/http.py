"""The read-only HTTP server. It reads the status last published, so no client can hold up the loop."""

import json
import socket
import socketserver
from collections import deque
from collections.abc import Callable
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


class HttpServer(socketserver.ThreadingTCPServer):
    """Serves the page, /map.json, /status, /healthz and /metrics, with a thread for each client."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(
        self, address: tuple[str, int], status: Callable[[], Status], chart: Callable[[str, str], Status]
    ) -> None:
        """`chart` gives the page's data, for a router and a link; both may be empty."""
        self.status, self.chart = status, chart
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self._clients: deque[socket.socket] = deque()
        try:
            super().__init__(address, _Handler)
        except OSError as error:
            raise TrimtabError(f"cannot serve HTTP on {address[0]}:{address[1]}: {error.strerror}") from None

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
