"""Every query of the dashboard and the alerts, against a real Prometheus that scraped the lab."""

import json
import re
from urllib.parse import urlencode

import yaml

from tests.support.labs import QUICK, await_cost, json_on_router, on_router, scenario
from tests.support.openwrt import ROOT
from tests.support.sims import TRIANGLE
from trimtab.lab.management import Management
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import run, wait_until

FILES = ROOT / "deploy/monitoring"
AVOIDED = "trimtab_interface_path_avoided_seconds"


def test_every_query_finds_data(tmp_path):
    model = scenario(TRIANGLE, traffic=[{"from": "D", "to": "E", "rate": "13Mbit"}], without_agent=["I"])
    with open_lab(model) as lab:
        manager = Management(lab)
        manager.start_dropbear("I")
        peers = {"key_file": str(lab.agents["D"].folder / "key")}
        unaware = {**QUICK["guard"], "symmetry": "off"}  # so that rp_filter can cut traffic off, further down
        manager.configure(
            {**QUICK, "guard": unaware, "poll": "1s", "peers": peers, "remote": {"far": manager.login("I")}}
        )
        manager.start()
        (tmp_path / "prometheus.yml").write_text((FILES / "prometheus.yml").read_text().replace("15s", "1s"))
        (tmp_path / "alerts.yml").write_text((FILES / "alerts.yml").read_text())
        targets = [f"{address}:9734" for address in ("127.0.0.1", *map(manager.address, "DE"))]
        (tmp_path / "targets.yml").write_text(json.dumps([{"targets": targets}]))
        flags = [f"--config.file={tmp_path}/prometheus.yml", f"--storage.tsdb.path={tmp_path}/data"]
        lab.sandbox.spawn([*manager.prefix, "prometheus", *flags], tmp_path / "log")
        lab.start_agents("predictive", {**QUICK, "guard": unaware, "http": {"listen": "0.0.0.0:9734"}})
        lab.start_traffic(240)
        await_cost(lab, "D", "to-E", 20)

        def api(path):
            reply = json.loads(
                run([*manager.prefix, "busybox", "wget", "-qO-", f"http://127.0.0.1:9090/api/v1/{path}"])
            )
            return reply["data"]

        def query(text):
            text = text.replace("$router", ".*").replace("$__rate_interval", "10s")
            return api("query?" + urlencode({"query": text}))["result"]

        for panel in json.loads((FILES / "dashboard.json").read_text())["panels"]:
            for target in panel["targets"]:
                wait_until(lambda text=target["expr"]: query(text), 20, panel["title"], 0.5)
        assert {row["metric"]["router"] for row in query("trimtab_healthy")} == {"far", *map(manager.address, "DE")}
        assert {rule["health"] for rule in api("rules")["groups"][0]["rules"]} == {"ok"}
        for rule in yaml.safe_load((FILES / "alerts.yml").read_text())["groups"][0]["rules"]:
            names = set(re.findall(r"trimtab_\w+", rule["expr"])) - {AVOIDED}
            assert all(map(query, names)), rule["alert"]

        # That one has a sample only once a change has cut traffic off.
        assert query(AVOIDED) == []
        on_router(lab.agents["D"], "restore")
        lab.routers["E"].run("sysctl", "net.ipv4.conf.all.rp_filter=1")
        on_router(lab.agents["D"], "resume")
        wait_until(lambda: query('ALERTS{alertname="TrimtabPathAvoided", cause="reverse-path"}'), 60, "the alert", 0.5)
        assert "by strict rp_filter. That path is avoided" in on_router(lab.agents["D"], "explain", "to-E").stdout
        lab.routers["E"].run("sysctl", "net.ipv4.conf.all.rp_filter=2")
        elsewhere = on_router(lab.agents["E"], "retry")
        assert (elsewhere.returncode, "run it on D," in elsewhere.stderr) == (1, True)
        for marks in json.loads((FILES / "dashboard.json").read_text())["annotations"]["list"]:
            wait_until(lambda text=marks["expr"]: query(text), 20, marks["name"], 0.5)
        told = run(manager.command("status", "--all", "--json"))
        assert json.loads(told)["routers"].keys() == {"far", "D", "E"}
        assert json_on_router(lab.agents["E"], "status", "--all")["routers"].keys() == {"far", "D", "E"}
        assert on_router(lab.agents["D"], "retry").returncode == 0
        await_cost(lab, "D", "to-E", 20)
