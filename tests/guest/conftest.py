from contextlib import closing

import pytest

from tests.guest.debian import DebianGuest
from tests.support.labs import scenario
from trimtab.lab.network import open_lab

# An emulated processor forwards a few Mbit/s at most.
LINKS = [("DE", 10, 1.5), ("DI", 10, 1.5), ("IE", 10, 1.5)]


def triangle():
    return scenario(LINKS, traffic=[{"from": "D", "to": "E", "rate": "1.9Mbit"}], without_agent=["D"])


def start_other_agents(lab, policy):
    for agent in lab.agents.values():
        if agent.process:
            agent.stop()
        agent.configure(policy, {})
        agent.start()


def install(guest):
    """By the role, with the key of the lab's other agents."""
    start_other_agents(guest.lab, "predictive")
    (guest.folder / "secrets").mkdir()
    (guest.folder / "secrets/peer.key").write_text((guest.lab.agents["E"].folder / "key").read_text() + "\n")
    guest.play("install.yml")


@pytest.fixture(scope="session")
def guest(tmp_path_factory):
    """One Debian guest for all the tests, which run in the order of their files' numbers."""
    with open_lab(triangle()) as lab, closing(DebianGuest(lab, tmp_path_factory.mktemp("guest"))) as machine:
        install(machine)
        yield machine
