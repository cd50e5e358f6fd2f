"""The operator's own data: the network file, counters as CSV, and a real Prometheus."""

import json
import socket
import subprocess
import urllib.request
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import pytest

from tests.support.samples import GRAPH
from trimtab.lab.sandbox import wait_until

EXAMPLE = Path(__file__).parents[2] / "docs/example"
LSDB = "--lsdb", EXAMPLE / "lsdb.txt"
NETWORK = *LSDB, "--network", EXAMPLE / "network.toml"


def busiest(cli, *words):
    code, out, err = cli("analyze", *words, "--json", "-n", "1")
    assert code == 0, err
    (area,) = json.loads(out)["areas"]
    return (
        area["traffic"]["busiest"]["link"],
        round(area["max_utilization"], 2),
        err + " ".join(area["traffic"]["notes"]),
    )


def test_the_skeleton_is_a_network_file_that_loses_nothing(cli, tmp_path):
    (tmp_path / "bare.toml").write_text(cli("skeleton", *LSDB)[1])
    assert cli("analyze", *LSDB, "--network", tmp_path / "bare.toml") == cli("analyze", *LSDB)
    (tmp_path / "again.toml").write_text(cli("skeleton", *NETWORK)[1])
    loads = "--loads", EXAMPLE / "loads.csv", "--json"
    assert cli("analyze", *LSDB, "--network", tmp_path / "again.toml", *loads)[1] == cli("analyze", *NETWORK, *loads)[1]
    assert cli("routes", *NETWORK)[1].startswith("routes of core (10.255.0.1)")


@pytest.mark.parametrize(
    ("old", "new", "code", "said"),
    [
        ('"10.255.0.6:10.0.0.2"', '"10.255.0.6:10.0.2.1"', 2, "are not the two ends of one link"),
        ('name = "mill"', 'name = "town"', 2, "the router name 'town' is there twice"),
        ('"1Gbit"', '"1GB"', 2, "reads as bytes"),
        ("version = 1", "version = 2", 2, "version"),
        ('"10.255.0.6:10.0.0.2"', '"10.255.0.6:10.9.9.9"', 0, "1 entries are for what is down or mistyped"),
    ],
)
def test_a_mistake_in_the_network_file_is_named(cli, tmp_path, old, new, code, said):
    (tmp_path / "network.toml").write_text((EXAMPLE / "network.toml").read_text().replace(old, new))
    result = cli("analyze", *LSDB, "--network", tmp_path / "network.toml")
    assert (result[0], said in result[2]) == (code, True), result[2]


def test_an_interfaces_name_cannot_become_a_command(cli, tmp_path):
    (tmp_path / "network.toml").write_text((EXAMPLE / "network.toml").read_text().replace('"ether2"', '"a]; /reboot"'))
    (tmp_path / "peak.csv").write_text("seconds,core>town,core>school\n0,170000,70000\n")
    out = cli(
        "optimize",
        *LSDB,
        "--network",
        tmp_path / "network.toml",
        "--demands",
        tmp_path / "peak.csv",
        "--survive-failures",
        "--json",
    )[1]
    lines = json.loads(out)["lines"]
    assert (bool(lines), [line for line in lines if "reboot" in line]) == (True, [])


@pytest.mark.parametrize(
    "text",
    [
        "seconds,10.255.0.1:10.0.0.1\n0,400000\n",
        'sep=,\n"Time","core eth1 out"\n2030-01-01 20:00:00,400 Mb/s\n',
        '"Time","eth1 - core.example.net:9100 Transmit"\n1893528000000,50 MB/s\n',
        '"Time","ridge eth1 in"\n2030-01-01T20:00:00Z,-400000000\n',
        'Time;10.0.0.1 tx\n2030-01-01 20:00;"0,4 Gb/s"\n',
        'Time,"rate(ifHCOutOctets{ifName=""eth1"",instance=""10.255.0.1""}[5m])"\n1893528000,5e7\n',
        'Time,"node_network_transmit_bytes_total{device=""eth1"", instance=""core:9100""}"\n'
        "1893528000,9e9\n1893528060,0\n1893528120,3e9\n1893528180,\n",
        "core:eth1,Remarks,seconds\n400000,checked,0\n",
    ],
)
def test_counters_are_read_as_they_are_exported(cli, tmp_path, text):
    (tmp_path / "loads.csv").write_text(text)
    link, load, said = busiest(
        cli, *NETWORK, "--loads", tmp_path / "loads.csv", "--capacity", "100Gbit", "--capacity", "core:eth1=1Gbit"
    )
    assert (link, load, "19 links have no counter" in said) == ("10.255.0.1:10.0.0.1", 0.4, True)


def test_the_busy_hour_is_found_and_a_spike_is_not_it(cli, tmp_path):
    (tmp_path / "net.graph").write_text(GRAPH)
    rates = [9900 if row == 3 else 6000 if 24 <= row < 36 else 1000 for row in range(48)]
    (tmp_path / "loads.csv").write_text("seconds,edge_0\n" + "".join(f"{300 * n},{r}\n" for n, r in enumerate(rates)))
    (tmp_path / "demands.csv").write_text((tmp_path / "loads.csv").read_text().replace("edge_0", "D>E"))
    for kind in ("loads", "demands"):
        _, load, said = busiest(cli, "--topology", tmp_path / "net.graph", f"--{kind}", tmp_path / f"{kind}.csv")
        assert (load, "from second 7200" in said) == (0.6, True)


def test_what_does_not_match_or_add_up_is_named(cli, tmp_path):
    heading, *rows = (EXAMPLE / "loads.csv").read_text().splitlines()
    heading = heading.replace("town:out", "town:outside") + ",town:out,nowhere eth9 in,ridge eth1 in"
    (tmp_path / "loads.csv").write_text("\n".join([heading, *(f"{row},1 Mb/s,1 Mb/s,1 Mb/s" for row in rows)]))
    said = busiest(cli, *NETWORK, "--loads", tmp_path / "loads.csv")[2]
    assert [text for text in ("nowhere eth9 in", "core:eth1 sent", "town took in") if text not in said] == []


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("seconds,core:eth1\n0,lots\n", "line 2: core:eth1 is 'lots'"),
        ("seconds,eth77\n0,1\n", "none of the counters"),
        ("Time,core:eth1\n46328.5,1\n", "neither Unix time nor a date"),
        ("link,rate\n", "has no header line"),
        ("Time,Metric,Value\n2030-01-01,core eth1,5\n", "line 2"),
    ],
)
def test_bad_counters_get_one_message(cli, tmp_path, text, said):
    (tmp_path / "loads.csv").write_text(text)
    code, _, err = cli("analyze", *NETWORK, "--loads", tmp_path / "loads.csv")
    assert (code, err.count("\n"), said in err) == (2, 1, True), err


MIDNIGHT = int(datetime(2026, 1, 5, tzinfo=UTC).timestamp())


def scraped():
    """Three hours of three routers, each with another exporter. In the second hour the rates are five times higher."""
    node, snmp, own = 'instance="gw:9100"', 'instance="192.0.2.6"', 'instance="m:9734"'
    counters = {
        f'node_network_transmit_bytes_total{{{node},device="enp1"}}': 100e6,
        f'node_network_transmit_bytes_total{{{node},device="docker0"}}': 900e6,
        f'ifHCOutOctets{{{snmp},ifIndex="7",ifName="Gi0/7"}}': 10e6,
    }
    gauges = {
        f'node_network_address_info{{{node},device="enp1",address="10.0.0.1"}}': 1,
        f'node_network_speed_bytes{{{node},device="enp1"}}': 125e6,
        f'ipAdEntIfIndex{{{snmp},ipAdEntAddr="10.0.2.1"}}': 7,
        f'ifHighSpeed{{{snmp},ifIndex="7"}}': 100,
        f'trimtab_interface_info{{{own},interface="wlan0",address="10.0.3.1"}}': 1,
        f'trimtab_interface_load_bytes_per_second{{{own},interface="wlan0"}}': 2.5e6,
        f'trimtab_interface_capacity_bytes_per_second{{{own},interface="wlan0"}}': 10e6,
    }
    for second in range(0, 3 * 3600 + 1, 60):
        sent = second + 4 * min(max(second - 3600, 0), 3600)
        yield from (f"{name} {rate / 8 * sent} {MIDNIGHT + second}" for name, rate in counters.items())
        yield from (f"{name} {value} {MIDNIGHT + second}" for name, value in gauges.items())
    yield "# EOF\n"


def test_a_real_prometheus_gives_the_busy_hour_by_address(cli, tmp_path):
    (tmp_path / "scraped").write_text("\n".join(scraped()))
    (tmp_path / "empty.yml").write_text("")
    backfill = ["promtool", "tsdb", "create-blocks-from", "openmetrics", "scraped", "data"]
    subprocess.run(backfill, cwd=tmp_path, check=True, capture_output=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    flags = ["--config.file=empty.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]

    def is_ready():
        with suppress(OSError), urllib.request.urlopen(f"http://{address}/-/ready", timeout=5):
            return True

    period = "--since", "3h", "--until", "2026-01-05T03:00Z"
    with subprocess.Popen(["prometheus", *flags], cwd=tmp_path, stderr=subprocess.DEVNULL) as server:
        try:
            wait_until(is_ready, 120, "Prometheus")
            _, out, err = cli(
                "what-if", *LSDB, "--prometheus", f"http://{address}", *period, "--cost", "10.0.1.1=10", "--json"
            )
            empty = cli("analyze", *LSDB, "--prometheus", f"http://me:secret@{address}", "--until", "2025-01-01")
        finally:
            server.terminate()
    loads = {link["name"]: round(link["before"], 2) for link in json.loads(out)["links"]}
    assert [loads[name] for name in ("10.255.0.1:enp1", "10.255.0.6:Gi0/7", "10.255.0.4:wlan0")] == [0.5, 0.5, 0.25]
    assert "3 links have their port's speed" in err
    assert (empty[0], "has no counters" in empty[2], "secret" in empty[2]) == (2, True, False)
