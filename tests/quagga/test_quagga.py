"""What only Quagga does: one configuration session at a time. D-E is overloaded and D-I-E is idle."""

import socket
import time
from contextlib import contextmanager

import pytest

from tests.support.labs import QUICK, await_cost, cost, open_vty, scenario
from trimtab.lab.frr import IS_QUAGGA
from trimtab.lab.management import Management
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import wait_until

VTY = {"vty_command": "busybox nc 127.0.0.1 2604", "vty_password": {"file": "vty"}, "enable_password": {"file": "vty"}}


@pytest.fixture(scope="module")
def manager():
    assert IS_QUAGGA, "TRIMTAB_FRR_ROOT must name a root that holds Quagga"
    links = [("DE", 10, 10), ("DI", 10, 10), ("IE", 10, 10)]
    with open_lab(scenario(links, traffic=[{"from": "D", "to": "E", "rate": "13Mbit"}])) as lab:
        manager = Management(lab)
        (manager.folder / "vty").write_text("s3cret")
        open_vty(lab.routers["D"], "s3cret", "s3cret")
        for name in lab.routers:
            manager.start_dropbear(name)
        lab.converge()
        lab.start_traffic(400)
        yield manager


@contextmanager
def operator_in_configuration_mode(router):
    with socket.socket(socket.AF_UNIX) as vty:

        def status_of(line):
            vty.sendall(line.encode() + b"\0")
            return vty.recv(4096)[-1]

        vty.settimeout(5)
        vty.connect(str(router.socket))
        assert status_of("enable") == 0
        # A new cost shows a moment before the agent has typed `end`.
        wait_until(lambda: status_of("configure terminal") == 0, 2, "the agent to leave configuration mode")
        yield
        assert [status_of("router ospf"), status_of("end")] == [0, 0]  # the lock was never taken away


def start(manager, way):
    """The process that manages D, and how to read its history."""
    lab = manager.lab
    if way in ("socket", "vtysh"):
        lab.start_agents("dm-spf", {**QUICK, "router": {"transport": way}})
        return lab.agents["D"].process, lambda: [event.text for event in lab.agents["D"].events()]
    remote = {name: manager.login(name, **(VTY if (name, way) == ("D", "ssh-vty") else {})) for name in lab.routers}
    manager.configure({**QUICK, "policy": "dm-spf", "poll": "1s", "remote": remote})
    manager.start()
    return manager.process, lambda: [event["text"] for event in manager.ask("history", "D").get("events", [])]


@pytest.mark.parametrize("way", ["socket", "vtysh", "ssh-shell", "ssh-vty"])
def test_a_change_and_a_restore_wait_for_the_configuration_lock(manager, way):
    lab = manager.lab
    before = lab.running_configs()
    try:
        with operator_in_configuration_mode(lab.routers["D"]):
            process, history = start(manager, way)
            wait_until(lambda: any("configuration mode" in text for text in history()), 40, "the lock to be met")
            assert cost(lab, "D", "to-E") == 10
        await_cost(lab, "D", "to-E", 20)

        with operator_in_configuration_mode(lab.routers["D"]):
            process.terminate()
            time.sleep(4)
            assert (process.poll(), cost(lab, "D", "to-E")) == (None, 20)
        assert process.wait(20) == 0
        assert lab.running_configs() == before
    finally:
        for running in filter(None, [manager.process, *(agent.process for agent in lab.agents.values())]):
            running.terminate()
            running.wait(60)
        print(*(log.read_text() for log in (manager.log, lab.agents["D"].log) if log.exists()))
