"""Which host names the HTTP server answers to."""

import http.client
import socket
import threading

import pytest

from trimtab.config import load_config
from trimtab.errors import InputError
from trimtab.observe.http import HttpServer


@pytest.fixture(scope="module")
def port():
    with HttpServer(("127.0.0.1", 0), lambda: {"router_id": "10.255.0.1"}, dict, ["Maps.example.org"]) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_address[1]
        server.shutdown()


@pytest.fixture(autouse=True)
def own_name(monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "R1")
    monkeypatch.setattr(socket, "getfqdn", lambda: "r1.example.net")


def get(port, *hosts, path="/status"):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=5)
    connection.putrequest("GET", path, skip_host=True)
    for host in hosts:
        connection.putheader("Host", host)
    connection.endheaders()
    with connection.getresponse() as response:
        answer = response.status, response.read().decode()
    connection.close()
    return answer


@pytest.mark.parametrize(
    "host",
    [
        *("127.0.0.1:9734", "192.0.2.1", "[2001:db8::1]:9734", "localhost:8080"),
        *("r1:9734", "r1.local", "R1.example.net.:9734", "maps.example.org"),
    ],
)
def test_addresses_and_its_own_and_listed_names_are_served(port, host):
    assert get(port, host) == (200, '{"router_id": "10.255.0.1"}')


def test_a_client_that_names_no_host_is_served(port):
    assert get(port)[0] == 200


@pytest.mark.parametrize(
    "host", ["other.example:9734", "r1.other.example", "127.0.0.1.other.example", "localhost.other.example", "", "[:"]
)
@pytest.mark.parametrize("path", ["/", "/status", "/map.json", "/metrics", "/healthz"])
def test_any_other_name_is_refused_with_the_cure(port, host, path):
    status, body = get(port, host, path=path)
    assert (status, "http.hosts" in body) == (421, True)


def test_a_listed_name_has_no_port(tmp_path):
    (tmp_path / "c").write_text('http.hosts = ["r1:9734"]')
    with pytest.raises(InputError, match="without a port"):
        load_config(tmp_path / "c")
