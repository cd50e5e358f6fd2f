"""Remote mode's arithmetic and config."""

import asyncio
import math
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from trimtab.config import load_config
from trimtab.measure.counters import Counters
from trimtab.measure.meter import Meter, Smoothing
from trimtab.remote import snmp
from trimtab.remote.refresh import Refresh
from trimtab.remote.shell import parse_counters
from trimtab.remote.totals import WRAP, Totals
from trimtab.remote.uptime import Uptime


class CachingAgent:
    """Its counter is the time of its last refresh, so every true rate is 1."""

    def __init__(self, period, phase, latency):
        self.now, self.period, self.phase, self.latency, self.probes = 100.0, period, phase, latency, 0

    async def sleep(self, seconds):
        self.now += max(0, seconds)

    async def probe(self):
        self.now += self.latency
        self.probes += 1
        return math.floor(self.now / self.period + self.phase) * self.period if self.period else self.now


@given(st.sampled_from([0, 3, 3.004, 15, 14.99]), st.floats(0, 1), st.floats(0.001, 0.05), st.sampled_from([1, 5, 30]))
def test_a_cache_of_any_phase_shows_no_false_load(period, phase, latency, poll):
    agent = CachingAgent(period, phase, latency)
    refresh = Refresh(lambda: agent.now, agent.sleep)

    async def readings():
        return [(await refresh.wait(agent.probe, poll), await agent.probe()) for _ in range(100)]

    rows = asyncio.run(readings())
    rates = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(rows[1:])]
    assert refresh.period == round(period)
    assert max(abs(rate - 1) for rate in rates) < 0.02
    assert agent.probes < 700


def loads(readings, rebooted_at=None):
    totals, meter, found = Totals(), Meter(Smoothing()), []
    for at, (number, sent) in enumerate(readings):
        counters = {"eth0": Counters(number, sent, 0, 0, 0)}
        meter.update(totals.update(counters, at, rebooted=at == rebooted_at), at)
        found.append(meter.measured("eth0") and meter.measured("eth0").load / 8)
    return found[1:]


def test_a_wrap_is_counted_through():
    assert loads([(1, WRAP - 150), (1, WRAP - 50), (1, 50), (1, 150)]) == [100] * 3


@pytest.mark.parametrize(
    ("third", "rebooted_at"),
    [((1, 50), None), ((1, 4 * 10**9), 2), ((2, 4 * 10**9), None)],
    ids=["cleared", "boot", "new"],
)
def test_a_clearing_a_reboot_or_a_new_number_is_no_load(third, rebooted_at):
    readings = [(1, 3 * 10**9), (1, 3 * 10**9 + 100), third, (third[0], third[1] + 100)]
    assert loads(readings, rebooted_at) == [100, None, 100]


@pytest.mark.parametrize(
    ("gap", "uptime", "rebooted"),
    [(5, 2, True), (600, 150, True), (600, 720, False), (86400, 86000, False)],
    ids=["lower uptime", "higher uptime after an outage", "only out of reach", "too long ago to tell"],
)
def test_a_reboot_is_told_from_an_outage_and_readings_keep_our_time(gap, uptime, rebooted):
    clock = Uptime()
    assert clock.update(120, 1000, 1000.1) is False
    assert clock.update(uptime, 1000 + gap, 1000.1 + gap) is rebooted
    assert clock.read_at == pytest.approx(1000 + gap, abs=1)


@given(st.lists(st.tuples(st.floats(0, 20), st.floats(0, 60)), min_size=1, max_size=20), st.floats(0.9995, 1.0005))
def test_slow_requests_and_replies_are_no_reboot_and_do_not_move_a_reading(delays, pace):
    clock, now = Uptime(), 500.0
    for there, back in [(0, 0), *delays]:
        read_at = now + there
        assert not clock.update(read_at * pace, now, read_at + back)
        assert clock.read_at == pytest.approx(read_at, abs=0.002 * (read_at - 500) + 1e-6)
        now = read_at + back + 5


def test_an_old_busybox_with_no_tc_or_sysfs_gives_counters():
    text = "51.20 40.00\nInter-|\n face |\n    lo: 1 1 0 0 0 0 0 0 1 1 0 0 0 0 0 0\n"
    uptime, found = parse_counters(text + "eth0.1:4000000000 9 0 0 0 0 0 0 700 7 0 3 0 0 0 0\n#\n#\n#\n")
    assert (uptime, found) == (51.2, {"eth0.1": Counters((None, None), 700, 7, 4e9, 3, hides_drops=True)})


BASE = '[remote_defaults.ssh]\nkey_file = "id"\n[remote.r1]\n'


def test_defaults_are_merged_and_secrets_are_read_but_never_shown(tmp_path, monkeypatch):
    monkeypatch.setenv("COMMUNITY", "s3cret")
    (tmp_path / "c").write_text(BASE + 'ssh.port = 2222\nsnmp.community = { env = "COMMUNITY" }\n')
    config = load_config(tmp_path / "c")
    remote = config.sites["r1"].remote
    assert (remote.host, remote.ssh.port, remote.ssh.key_file, config.poll) == ("r1", 2222, tmp_path / "id", 5)
    assert remote.snmp.community.value == "s3cret"
    assert "s3cret" not in repr(config)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (BASE + 'ssh.password = "s3cret"', "secrets do not belong"),
        (BASE + "snmp.community = s3cret", "not valid TOML"),
        (BASE + 'ssh.password = { env = "UNSET_HERE" }', "$UNSET_HERE must hold"),
        (BASE + 'ssh.lands_in = "vtysh"', "snmp is needed"),
        (BASE + 'ssh.usr = "x"', "nearest valid key is 'remote.r1.ssh.user'"),
        ("[remote.r1]\nssh = {}", "key_file or password"),
        ('[remote."../x"]', "named with letters"),
        ("[remote_defaults.ssh]\nlegacy_sha1 = true\n[remote.r1]", "for each router"),
    ],
)
def test_mistakes_are_named(cli, tmp_path, text, said):
    (tmp_path / "c").write_text(text)
    code, _, err = cli("check", "--config-only", "-c", tmp_path / "c")
    assert (code, said in err, "s3cret" in err.replace(str(tmp_path), "")) == (2, True, False), err


def test_renumbered_interfaces_are_found_again_and_never_mixed_up(monkeypatch):
    table = {1: ("eth0", 10**6), 2: ("eth1", 10**12)}

    class Agent:
        def __init__(self, *_):
            pass

        async def walk(self, column):
            return {(n,): name.encode() for n, (name, _) in table.items()} if column == snmp._NAME else {}

        async def get(self, oids):
            rows = [(oid, table[oid[-1]]) for oid in oids if oid[-1] in table]
            return {oid: name.encode() if oid[:-1] == snmp._NAME else total for oid, (name, total) in rows}

    monkeypatch.setattr(snmp, "Session", Agent)
    source = snmp.SnmpCounters("r", None, 1, 0)
    source._refresh.period = 0

    def sent():
        return {name: item.sent_bytes for name, item in asyncio.run(source._sample()).counters.items()}

    assert sent() == {"eth0": 10**6, "eth1": 10**12}
    table.update({1: table[2], 2: table[1]})
    assert [sent(), sent()] == [{}, {"eth0": 10**6, "eth1": 10**12}]
