import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from trimtab.control.history import Event
from trimtab.daemon import webhook
from trimtab.lab.sandbox import wait_until

SECRET = "T000/s3cret"


def event(kind="change", reason="congestion", text="it is hot"):
    return Event(1.0, kind, reason, "eth0", text, 10, 20)


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(webhook, "_PAUSES", (0, 0))

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.is_open.wait(10)
            server.got.append((self.path, body))
            self.send_response(server.statuses.pop(0) if server.statuses else 204)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.got, server.statuses, server.is_open = [], [], threading.Event()
        server.is_open.set()
        server.hook = webhook.Webhook()
        server.hook.url = f"http://127.0.0.1:{server.server_address[1]}/{SECRET}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_changes_rollbacks_and_needs_for_capacity_are_sent_in_order_and_text_stays_text(server):
    sent = [event(text="<!channel>"), event(reason="rollback"), event("declined", "needs-capacity")]
    for one in (*sent, event("declined", "paused"), event("outcome", "kept")):
        server.hook.tell("D", one)
    server.hook.close()
    assert [(path, body["reason"]) for path, body in server.got] == [(f"/{SECRET}", one.reason) for one in sent]
    first = server.got[0][1]
    assert (first["router"], first["new_cost"], first["why"], "<" in first["text"]) == ("D", 20, "<!channel>", False)


@pytest.mark.parametrize("status", [500, 307])
def test_a_failure_is_tried_again_then_counted_and_the_log_keeps_the_secret(server, caplog, status):
    server.statuses = [status] * 3
    server.hook.tell("D", event())
    server.hook.tell("D", event())
    server.hook.close()
    assert ([path for path, _ in server.got], server.hook.failures) == ([f"/{SECRET}"] * 4, 1)
    assert (f"it answered {status}" in caplog.text, "s3cret" in caplog.text) == (True, False)


def test_a_server_that_hangs_holds_nothing_up_and_the_oldest_events_give_way(server):
    server.is_open.clear()
    for number in range(500):
        server.hook.tell("D", event(text=str(number)))
    assert (server.got, server.hook.failures >= 399) == ([], True)
    server.is_open.set()
    wait_until(lambda: len(server.got) + server.hook.failures == 500, 30, "the queue to empty")
    assert server.got[-1][1]["why"] == "499"


@pytest.mark.parametrize("url", ["ftp://host/s3cret", "s3cret", "http://host/a s3cret"])
def test_a_bad_url_is_refused_without_being_shown(cli, tmp_path, url):
    (tmp_path / "url").write_text(url + "\n")
    (tmp_path / "t.toml").write_text('webhook.url = { file = "url" }')
    code, out, err = cli("check", "--config-only", "--config", tmp_path / "t.toml")
    assert (code, "webhook.url" in err, "s3cret" in out + err) == (2, True, False)
