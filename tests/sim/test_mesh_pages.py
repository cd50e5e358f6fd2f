"""The page and `analyze --report` in real Chromium, on a generated mesh of 600 routers."""

import re

import networkx as nx
import numpy as np
import pytest

from bench.mesh_tools import chart_of, serving
from tests.support.browser import chromium, resize, shoot, texts
from trimtab.lab.sandbox import wait_until
from trimtab.sim.topology import Port, Topology, numbered_ids

MARKUP = "</script><img src=x onerror=a()>"
MESH = nx.dual_barabasi_albert_graph(600, 1, 2, 0.5, seed=1)
OFF_CENTRE = """const map = document.querySelector(arguments[0]), ring = map.querySelector("circle.found");
return Math.hypot(ring.cx.baseVal.value - map.clientWidth / 2, ring.cy.baseVal.value - map.clientHeight / 2)"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        resize(running, 1400, 900)
        yield running


def mesh_chart():
    """Router 0 overloads its links to seven neighbours, each more than the last. Router 0 is only watched."""
    ports = [Port(f"to-{b}", a, n, 10, 1e6) for n, ends in enumerate(MESH.edges) for a, b in (ends, ends[::-1])]
    names = [f"Site-{n}" for n in range(599)] + [MARKUP]
    demand, neighbours = np.zeros((600, 600)), sorted(MESH[0])[:7]
    demand[0, neighbours] = np.arange(11, 18) * 1e5
    plain = chart_of(Topology(names, ports, numbered_ids(600)), demand)

    def chart(router, link):
        data = plain(router, link)
        (area,) = data["areas"]
        hottest = max(area["links"], key=lambda link: link["utilization"])
        area["advice"] = [{"link": hottest["id"], "name": "Site-0 uplink", "cost": 21, "text": MARKUP}]
        area["gathering"], area["routers"][0]["watched"] = True, True
        return {**data, "router_id": area["routers"][1]["id"]}

    return chart, neighbours


@pytest.mark.slow
def test_the_page_lists_hot_links_first_shows_advice_and_finds_a_router(browser):
    chart, neighbours = mesh_chart()
    with serving(chart) as address:
        browser.get(address)
        wait_until(lambda: len(texts(browser, "#map circle")) == 600, 30, "the map")
        shoot(browser, "mesh")
        assert texts(browser, "#busiest span") == [f"Site-0 to-{n} → Site-{n}" for n in reversed(neighbours)]
        assert all("%" in text and ": 0%" not in text for text in texts(browser, "#map .half")[-7:])  # drawn on top
        assert texts(browser, "#advice li") == [f"Site-0 uplinkcost 10 → 21{MARKUP}"]
        assert texts(browser, "#map text.advised") == ["170% set cost 21"]
        assert texts(browser, "#map circle.watched") == ["Site-0 (10.255.0.1), only watched"]
        assert browser.find_element("id", "gathering").is_displayed()

        assert "Site-437" not in texts(browser, "#map .name")
        browser.find_element("id", "find").send_keys("site-437")
        assert "Site-437" in texts(browser, "#map .name")
        assert browser.execute_script(OFF_CENTRE, "#map") < 2
        assert len(texts(browser, "#found-links li")) == min(5, MESH.degree[437])
        browser.find_element("id", "find").send_keys("x")
        assert texts(browser, "#found-name")[0].startswith("No router")
        assert (texts(browser, "img"), browser.get_log("browser")) == ([], [])
        browser.get("about:blank")


@pytest.mark.slow
def test_the_report_is_one_file_that_marks_the_weak_points(browser, cli, tmp_path):
    mesh = MESH.subgraph(range(120))
    joints, report = set(nx.articulation_points(mesh)), tmp_path / "report.html"
    nx.write_graphml(nx.relabel_nodes(mesh, {min(joints): MARKUP}), tmp_path / "mesh.graphml")
    assert cli("analyze", "--topology", tmp_path / "mesh.graphml", "--report", report)[0] == 0
    assert re.findall(r'(?:<script src|href)="(?!data:)|https?://', report.read_text()) == []
    browser.get(report.as_uri())
    shoot(browser, "report")
    assert len(texts(browser, ".map circle.weak")) == len(joints)
    assert len(texts(browser, ".map .half.over")) == 2 * len(list(nx.bridges(mesh)))
    assert "cost 10 is assumed" in texts(browser, ".note")[0]

    browser.find_element("css selector", "td button").click()
    assert len(texts(browser, ".map circle.stranded")) == int(texts(browser, "tr.chosen td")[1]) > 0
    browser.find_element("css selector", ".find").send_keys("<img")
    assert any(text.startswith(MARKUP) for text in texts(browser, ".map circle.found"))
    assert (texts(browser, "img"), browser.get_log("browser")) == ([], [])


def test_a_report_is_not_written_over_its_input(cli, tmp_path):
    nx.write_gml(nx.path_graph(3), tmp_path / "net.gml")
    code, _, err = cli("analyze", "--topology", tmp_path / "net.gml", "--report", tmp_path / "net.gml")
    assert (code, "that is the input" in err) == (2, True)
