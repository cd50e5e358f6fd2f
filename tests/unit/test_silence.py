"""Reading hellos from ospfd, and judging a link by them."""

import random
from pathlib import Path

import pytest

from trimtab.control.silence import Silence
from trimtab.router.frr.hellos import parse_hellos, parse_timers
from trimtab.router.frr.interfaces import parse_interfaces
from trimtab.router.hellos import Hello, Timers

LISTINGS = sorted(Path(__file__).parent.parent.glob("data/captures/*/r1/*ospf*interface*"))
NEIGHBOURS = """
Neighbor ID     Pri State           Up Time         Dead Time Address         Interface                 RXmtL RqstL
10.255.0.2        1 Full/-          2.113s            31.500s 10.0.0.2        eth0:10.0.0.1                 0     0
10.255.0.3        1 Full/DR         1h02m03s            1m05s 10.0.1.2        eth1.5:10.0.1.1               0     0
10.255.0.4        1 Full/Backup     5m00s               1m50s 10.0.1.3        eth1.5:10.0.1.1               0     0
10.255.0.5        1 Full/DROther      0.900s 10.0.2.2        wg0:10.0.2.1           0     0     0
10.255.0.6        0 Down/DROther    inactive 10.0.3.2        nbma0:10.0.3.1         0     0     0
"""


@pytest.mark.parametrize("file", LISTINGS, ids=lambda file: f"{file.parts[-3]} {file.name}")
def test_every_daemon_s_timers_are_read(file):
    timers = parse_timers(file.read_text())
    assert timers.keys() == {interface.name for interface in parse_interfaces(file.read_text())}
    assert set(timers.values()) == {Timers(1, 4), Timers(10, 40)}


def test_an_interface_s_last_hello_is_that_of_any_neighbour():
    timers = {"eth0": Timers(10, 40), "eth1.5": Timers(30, 120), "wg0": Timers(0.25, 1), "nbma0": Timers(30, 120)}
    assert parse_hellos(NEIGHBOURS, timers) == {
        "eth0": Hello(8.5, 10),
        "eth1.5": Hello(10, 30),
        "wg0": Hello(pytest.approx(0.1), 0.25),
    }


def listen(seconds, hellos, probes=(), arrived=0.0):
    """The seconds at which the link is overdue, those at which it is silent, and how often ospfd was asked."""
    silence, overdue, silent, asked = Silence(), [], [], []

    def last_hello():
        asked.append(now)
        return Hello(now - max(at for at in hellos if at <= now), 10)

    for now in range(seconds):
        silence.update(now, 1.0, has_probe=now in probes, arrived=arrived, last_hello=last_hello)
        overdue += [now] * silence.is_overdue
        silent += [now] * silence.is_silent
    return overdue, silent, len(asked)


@pytest.mark.parametrize("death", range(20, 30))
def test_a_dead_link_is_found_whatever_its_own_radio_still_says(death):
    overdue, silent, _ = listen(60, [0, 10, 20], probes=range(death + 1), arrived=5e3)
    assert overdue == list(range(death + 3, 60))
    assert silent == list(range(max(32, death + 6), 60))


def test_without_probes_one_lost_hello_is_a_doubt_and_two_are_silence():
    assert listen(40, [0, 20, 30])[:2] == (list(range(12, 20)), [])
    assert listen(40, [0])[:2] == (list(range(12, 40)), list(range(22, 40)))


def test_a_link_too_full_for_probes_and_hellos_is_heard_by_its_traffic():
    assert listen(40, [0], probes=range(5), arrived=1e6) == ([], [], 0)


def test_a_day_of_losing_a_tenth_of_everything_is_never_silence():
    chance = random.Random(0)
    hellos = [0, *(at for at in range(0, 86400, 10) if chance.random() > 0.1)]
    probes = {at for at in range(86400) if chance.random() > 0.1}
    assert listen(86400, hellos, probes)[1] == []


def test_ospfd_is_asked_once_a_hello_and_never_while_probes_come():
    assert listen(100, range(0, 100, 10))[2] == 10
    assert listen(100, range(0, 100, 10), probes=range(100))[2] == 0


def test_a_silent_link_stays_so_until_the_hello_that_keeps_its_adjacency():
    _, silent, _ = listen(60, hellos=[0, 40], probes=[*range(8), *range(33, 60)])
    assert silent == list(range(silent[0], 40))
