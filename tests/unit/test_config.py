import pytest

from tests.support.samples import CONFIG
from trimtab.config import load_config
from trimtab.control.policy import load_policy, shipped_policies
from trimtab.scenarios.model import load_scenario, shipped_scenarios
from trimtab.units import parse_rate, parse_seconds


def test_no_config_is_a_useful_one():
    config = load_config(None)
    assert (config.policy.name, config.poll, config.file.http.listen) == ("predictive", 1, ("127.0.0.1", 9734))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_config_reads_alike_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "c").write_bytes(CONFIG.replace("\n", "\r\n").encode(encoding))
    config = load_config(tmp_path / "c")
    assert (config.poll, config.policy.guard.hold_down) == (0.5, 120)
    assert (config.file.capacity, config.file.state_dir) == ({"eth0.1": 1.5e9}, tmp_path / "state")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('pol = "1s"', "unknown key 'pol'; the nearest valid key is 'poll'"),
        ('[guard]\nholddown = "1s"', "the nearest valid key is 'guard.hold_down'"),
        ('key_file = "k"', "the nearest valid key is 'peers.key_file'"),
        ("poll = 5", "poll = 5: must be a time with a unit"),
        ("poll = 5s", "need plain quotes"),
        ('[capacity]\neth0 = "10MB/s"', "reads as bytes"),
        ('[guard]\nspacing = "1s"', "guard.spacing"),
        ("[guard]\nmin_cost = 9\nmax_cost = 8", "min_cost must not be more"),
        ("[parameters]\nact_above = nan", "parameters.act_above"),
        ('policy = "dmspf"', "dm-spf"),
        ('policy = "balance"\npoll = "20s"', "would lapse"),
        ('policy = "balance"\napproval = true', "approval is for cost changes"),
        ('[peers]\nvia = "te"', "needs a planner"),
        ('freeze = ["* 25 * * *"]', "bad hour"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("#" * 2**21, "limit of 1 MiB"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_gets_one_line_with_the_file_and_the_cause(cli, tmp_path, text, said):
    file = tmp_path / "trimtab.toml"
    file.write_text(text)
    code, out, err = cli("check", "--config-only", "--config", file)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert str(file) in err
    assert said in err


def test_units():
    assert [parse_rate(x) for x in ("10Mbit", "10 mbps", "1.5 Gb/s", "64kbit/s")] == [1e7, 1e7, 1.5e9, 64e3]
    assert [parse_seconds(x) for x in ("250ms", "5 s", "2min", "1h")] == [0.25, 5, 120, 3600]


def test_all_that_ships_loads():
    assert {"static", "dm-spf", "predictive"} <= {load_policy(name).strategy for name in shipped_policies()}
    assert all(load_scenario(name).description for name in shipped_scenarios())


def test_commands_say_when_no_agent_runs(cli, tmp_path):
    code, _, err = cli("status", "--state-dir", tmp_path)
    assert code == 1
    assert "no agent is running" in err
    assert cli("history", "--state-dir", tmp_path)[:2] == (0, "nothing has happened yet\n")


def test_the_lab_says_that_it_needs_root(cli, monkeypatch):
    monkeypatch.setattr("os.geteuid", lambda: 1000)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    code, _, err = cli("lab", "run", "thesis")
    assert code == 1
    assert "needs root" in err
