"""Tells a webhook of changes and of needs for capacity, from a thread of its own."""

import json
import logging
import threading
import time
from collections import deque
from html import escape
from urllib.parse import urlsplit

from trimtab.control.history import Event
from trimtab.errors import printable

log = logging.getLogger(__name__)

VERSION = 1
_MOST_WAITING = 100  # events; the oldest give way
_TIMEOUT = 5.0  # seconds
_PAUSES = (0, 2, 10, 30)  # seconds before each try
_LAST_WORDS = 3.0  # seconds that a stopping agent waits for it


class Webhook:
    """The URL is a secret, so no message holds more of it than its host. `failures` counts the lost events."""

    def __init__(self) -> None:
        self.url = ""
        self.failures = 0
        self._waiting: deque[bytes] = deque(maxlen=_MOST_WAITING)
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None

    def tell(self, router: str, event: Event) -> None:
        """It never waits."""
        if not self.url or (event.kind != "change" and event.reason != "needs-capacity"):
            return
        # Chat servers show `text`, in which "<!channel>" would be a command.
        body = {"version": VERSION, "router": router, **event._asdict(), "why": event.text}
        body["text"] = escape(f"trimtab on {router}: {event}", quote=False)
        with self._lock:
            self.failures += len(self._waiting) == _MOST_WAITING
            self._waiting.append(json.dumps(body).encode())
            if not self._thread:
                self._thread = threading.Thread(target=self._send_all, name="webhook", daemon=True)
                self._thread.start()

    def close(self) -> None:
        if thread := self._thread:
            thread.join(_LAST_WORDS)

    def _send_all(self) -> None:
        while True:
            with self._lock:
                if not self._waiting:
                    self._thread = None
                    return
                body = self._waiting.popleft()
            for pause in _PAUSES:
                time.sleep(pause)
                if not self.url or not (problem := self._post(self.url, body)):
                    break
            else:
                self.failures += 1
                log.warning("the webhook at %s was not told: %s", printable(urlsplit(self.url).hostname), problem)

    def _post(self, url: str, body: bytes) -> str | None:
        """Why it failed, in words that cannot quote the URL. A redirection is a failure."""
        import http.client
        from base64 import b64encode
        from urllib.parse import unquote

        parts = urlsplit(url)
        login, _, host = parts.netloc.rpartition("@")
        headers = {"Content-Type": "application/json"}
        if login:
            headers["Authorization"] = f"Basic {b64encode(unquote(login).encode()).decode()}"
        try:
            kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
            connection = kind(host, timeout=_TIMEOUT)
            try:
                connection.request("POST", f"{parts.path or '/'}?{parts.query}".removesuffix("?"), body, headers)
                status = connection.getresponse().status
            finally:
                connection.close()
        except (OSError, ValueError, AttributeError, http.client.HTTPException) as error:
            return getattr(error, "strerror", None) or type(error).__name__
        return None if 200 <= status < 300 else f"it answered {status}"
