"""Reading and writing a daemon, against captured replies and the faults that a real one will not produce on demand."""

import json
import re
import socket
import threading
from pathlib import Path

import pytest

from tests.support.captures import CAPTURES, FOLDERS, CapturedDaemon, daemon_routes, folder_id
from trimtab.errors import RouterError
from trimtab.ospf.formats.parse_json import parse_json
from trimtab.ospf.lsa import Dump
from trimtab.ospf.routes import routing_table
from trimtab.router.frr.interfaces import parse_interfaces
from trimtab.router.frr.ospf6d import Adjacency, parse_adjacencies
from trimtab.router.frr.ospfd import Ospfd
from trimtab.router.frr.running_config import parse_running_config
from trimtab.router.frr.te import missing_commands
from trimtab.router.frr.transport import VtySocket

R1 = CAPTURES / "frr-8.4.4/r1"


@pytest.mark.parametrize("folder", FOLDERS, ids=folder_id)
def test_each_version_is_read_in_a_form_that_it_survives(folder):
    daemon = CapturedDaemon(folder)
    view = Ospfd(daemon).read(0)
    ours = {prefix: route.cost for prefix, route in routing_table(view.network).items()}
    theirs = daemon_routes((folder / "show_ip_ospf_route.txt").read_text())
    assert ours == {prefix: route["cost"] for prefix, route in theirs.items()}
    assert "10.255.0.8" not in {router for area in view.network.areas.values() for router in area.routers}
    assert ("show ip ospf interface" in daemon.asked) == ("7.5.1" not in str(folder))
    assert ("show ip ospf database router json" in daemon.asked) == (folder.parent.name in ("frr-8.4.4", "frr-10.3"))
    if folder.name == "r1":
        assert {item.name: item.cost for item in view.interfaces}["eth0.3"] == view.config.costs["eth0.3"][""] == 5


def test_the_graph_is_rebuilt_only_when_an_lsa_changed():
    daemon = CapturedDaemon(R1)
    ospfd = Ospfd(daemon)
    first = ospfd.read(0)
    daemon.asked.clear()
    assert ospfd.read(1) is first
    assert daemon.asked == ["show ip ospf"]

    daemon.edit = lambda _, reply: reply.replace("0x000255cb", "0x000255cc")  # a refresh
    assert ospfd.read(2).network is first.network
    daemon.edit = lambda _, reply: re.sub(r'(tos0Metric": ?)12', r"\g<1>13", reply)
    assert 13 in ospfd.read(3).network.areas["0.0.0.0"].costs.values()


@pytest.mark.parametrize("folder", [R1, CAPTURES / "quagga-1.2.4/r1"], ids=folder_id)
@pytest.mark.parametrize("kept", [0, 0.3, 0.7])
@pytest.mark.parametrize("which", ["database router", "database summary", "running-config"])
def test_an_empty_or_cut_off_reply_is_an_error(folder, kept, which):
    daemon = CapturedDaemon(folder)
    daemon.edit = lambda command, reply: reply[: int(len(reply) * kept)] if which in command else reply
    with pytest.raises(RouterError):
        Ospfd(daemon).read(0)


@pytest.mark.parametrize("name", ["eth0\nwrite memory", "eth0 | x", "eth?", ""])
def test_a_name_cannot_carry_a_command(name):
    daemon = CapturedDaemon(R1)
    with pytest.raises(RouterError, match="typed safely"):
        Ospfd(daemon).write_cost(name, "", 5)
    assert daemon.asked == []


def test_a_vrf_is_named_in_every_command_and_read_from_its_wrapper():
    daemon = CapturedDaemon(R1)
    Ospfd(daemon, vrf="blue").write_cost("eth0", "10.0.0.1", None)
    assert daemon.asked == ["interface eth0 vrf blue", "no ip ospf cost 10.0.0.1"]

    def wrapped(name):
        return json.dumps({"blue": {"vrfName": "blue", **json.loads((R1 / name).read_text())}})

    assert parse_interfaces(wrapped("show_ip_ospf_interface.json"))[0].name == "eth0.1"
    dump = Dump()
    parse_json(wrapped("show_ip_ospf_database_router.json"), dump)
    assert dump.count("router") == 6


def test_the_running_config_is_read_for_one_vrf():
    text = (
        "interface a vrf blue\n ip ospf cost 7\n ip ospf cost 8 10.0.0.1\n description x TRIMTAB:OFF\n"
        "interface b vrf red\n ip ospf cost 9\nrouter ospf vrf blue\n maximum-paths 1\nrouter ospf vrf red\n"
    )
    assert parse_running_config(text, "blue")[:3] == ({"a": {"": 7, "10.0.0.1": 8}}, {"a": ("off",)}, 1)
    assert parse_running_config(text, "red")[:3] == ({"b": {"": 9}}, {}, None)


@pytest.mark.parametrize(
    ("reply", "cause"), [(b"half a rep", "cut off"), (b"% no\0\0\0\2", "refused"), (None, "timed")]
)
def test_a_socket_that_breaks_off_refuses_or_hangs(tmp_path, monkeypatch, reply, cause):
    monkeypatch.chdir(tmp_path)
    done = threading.Event()

    def daemon():
        with server.accept()[0] as client:
            client.recv(99)
            client.sendall(b"\0\0\0\0")
            client.recv(99)
            client.sendall(reply) if reply else done.wait(5)

    with socket.socket(socket.AF_UNIX) as server:
        server.bind("vty")
        server.listen()
        threading.Thread(target=daemon, daemon=True).start()
        transport = VtySocket(Path("vty"), 10 if reply else 0.5)
        with pytest.raises(RouterError, match=cause):
            transport.show("show ip ospf")
        transport.close()
        done.set()


@pytest.mark.parametrize("folder", FOLDERS, ids=folder_id)
def test_every_daemon_tells_each_interfaces_automatic_cost(folder):
    daemon = CapturedDaemon(folder)
    reference = 1000 if "quagga" in folder.parent.name else 1_000_000
    comment = "! Important: ensure reference bandwidth is consistent across all routers\n"
    for line, cost in (("", 10), (f"{comment} auto-cost reference-bandwidth {reference}\n", 100)):
        daemon.edit = lambda _, reply, line=line: reply.replace("\nrouter ospf\n", f"\nrouter ospf\n{line}")
        view = Ospfd(daemon).read(0)
        assert view.config.automatic == {interface.name: cost for interface in view.interfaces}


@pytest.mark.parametrize(("shown", "area"), [("0", "0.0.0.0"), ("258", "0.0.1.2"), ("0.0.1.2", "0.0.1.2")])
def test_an_ospf6_area_is_the_same_however_it_was_typed(shown, area):
    text = f"        Area Scoped Link State Database (Area {shown})\n\n" + "".join(
        f"Age:    9 Type: Router\nAdvertising Router: {near}\n    Type: Point-To-Point Metric: 10\n"
        f"    Interface ID: 0.0.0.2\n    Neighbor Interface ID: 0.0.0.2\n    Neighbor Router ID: {far}\n"
        for near, far in (("1.1.1.1", "2.2.2.2"), ("2.2.2.2", "1.1.1.1"))
    )
    assert parse_adjacencies(text)[area][Adjacency("1.1.1.1", "2.2.2.2", 10)] == 1


@pytest.mark.parametrize(
    ("flag", "lines", "missing"),
    [
        ("enabled", " capability opaque\n mpls-te on\n", []),
        ("enabled", " mpls-te on\n", []),  # where it is the default
        ("disabled", " no capability opaque\n mpls-te on\n", ["capability opaque"]),
        ("enabled", "", ["mpls-te on"]),
    ],
)
def test_opaque_lsas_are_known_by_ospfds_flag_whatever_its_default(flag, lines, missing):
    def edit(command, reply):
        if command == "show running-config":
            return f"router ospf\n{lines}"
        return reply.replace("OpaqueCapability flag is enabled", f"OpaqueCapability flag is {flag}")

    daemon = CapturedDaemon(CAPTURES / "frr-10.3/r1")
    daemon.edit = edit
    assert missing_commands(daemon) == missing
