"""The read-only HTTP server. It reads the status last published, so no client can hold up the loop."""

import json
import socket
import socketserver
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler
from typing import Any

from trimtab.errors import TrimtabError
from trimtab.observe.metrics import render_metrics
from trimtab.observe.status import Status

_MOST_CLIENTS = 16
_JSON = "application/json"
_TEXT = "text/plain; charset=utf-8"


class HttpServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, address: tuple[str, int], status: Callable[[], Status]) -> None:
        self.status = status
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self._slots = threading.BoundedSemaphore(_MOST_CLIENTS)
        try:
            super().__init__(address, _Handler)
        except OSError as error:
            raise TrimtabError(f"cannot serve HTTP on {address[0]}:{address[1]}: {error.strerror}") from None

    def process_request(self, request: Any, client_address: Any) -> None:
        if self._slots.acquire(blocking=False):
            super().process_request(request, client_address)
        else:
            self.shutdown_request(request)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._slots.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up is no news."""


class _Handler(BaseHTTPRequestHandler):
    server: HttpServer
    timeout = 5
    server_version, sys_version = "trimtab", ""

    def do_GET(self) -> None:
        code, kind, body = self._answer(self.path.partition("?")[0])
        self.send_response(code)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def _answer(self, path: str) -> tuple[int, str, bytes]:
        status = self.server.status()
        if path == "/metrics":
            return 200, "text/plain; version=0.0.4; charset=utf-8", render_metrics(status)
        if path == "/status":
            return 200, _JSON, json.dumps(status).encode()
        if path in ("/healthz", "/health"):
            body = json.dumps({"healthy": status["healthy"], "problem": status["problem"]})
            return 200 if status["healthy"] else 503, _JSON, body.encode()
        return 200 if path == "/" else 404, _TEXT, b"trimtab serves /metrics, /status and /healthz\n"

    def log_message(self, format: str, *args: Any) -> None:
        pass
