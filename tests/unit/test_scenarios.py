import itertools
import json

import pytest

from trimtab.lab.tcp import Download, Usage
from trimtab.scenarios import web
from trimtab.scenarios.model import load_scenario

LINKS = 'links_of = "web-triangle"\n'


def test_web_traffic_has_the_rate_that_was_asked_for():
    downloads = list(itertools.takewhile(lambda download: download[0] < 2000, web.arrivals(24e6, "seed")))
    assert 8 * sum(size for _, size in downloads) / 2000 / web.PAYLOAD_SHARE == pytest.approx(24e6, rel=0.02)


def test_an_abandoned_download_counts_as_long_as_its_user_waited():
    usage = Usage(
        [Download(0, 0.5, 100, 100), Download(1, None, 300, 100), Download(2, 1.0, 100, 100)], [9, 1, 2, 9, 1]
    )
    assert (usage.abandoned, usage.undelivered) == pytest.approx((1 / 3, 0.4))
    assert (usage.download_time(0.5), usage.download_time(1), usage.longest_below(5)) == (1.0, 8.0, 2)
    assert usage.since(2).abandoned == 0


@pytest.mark.parametrize("line", ['D = { "net.ipv4.conf.all.rp_filter" = 1 }', 'D.net.ipv4.conf.all.rp_filter = "1"'])
def test_a_sysctl_reads_alike_with_and_without_quotes(tmp_path, line):
    (tmp_path / "s.toml").write_text(f"{LINKS}[sysctl]\n{line}\n")
    assert load_scenario(str(tmp_path / "s.toml")).sysctl == {"D": {"net.ipv4.conf.all.rp_filter": "1"}}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("sysctl.D.kernel.panic = 1", "must begin with net.ipv4"),
        ('sysctl.D.net.ipv4.ip_forward = "1; reboot"', "plain words"),
        ('firewall = ["Z"]', "no link joins a router 'Z'"),
        ('bird = ["Z"]', "no link joins a router 'Z'"),
        ('bird = ["I"]\nfrr.I = "passive-interface lo"', "I runs BIRD"),
        ('traffic = [{ from = "D", to = "E", kind = "web" }]', "rate is missing"),
        ('traffic = [{ from = "D", to = "E", kind = "greedy", rate = "1Mbit" }]', "not for greedy"),
        ('firewall = ["I"]\ntraffic = [{ from = "D", to = "E", rate = "1Mbit" }]', "TCP only"),
    ],
)
def test_a_mistake_is_named(cli, tmp_path, text, said):
    (tmp_path / "s.toml").write_text(f"{LINKS}{text}\n")
    code, _, err = cli("simulate", tmp_path / "s.toml")
    assert (code, said in err) == (2, True), err


@pytest.mark.parametrize(("line", "is_relieved"), [("", True), ('bird = ["D"]', False)])
def test_the_simulator_runs_no_agent_on_a_bird_router(cli, tmp_path, line, is_relieved):
    (tmp_path / "s.toml").write_text(f'{LINKS}{line}\ntraffic = [{{ from = "D", to = "E", rate = "26Mbit" }}]\n')
    _, out, _ = cli("simulate", tmp_path / "s.toml", "--json", "--duration", "60s")
    assert bool(json.loads(out)["changes"]) == is_relieved
