"""`trimtab simulate` and the files that it reads."""

import json
import re
from pathlib import Path

import pytest

from tests.support.captures import CAPTURES
from tests.support.samples import DEMANDS, GRAPH, SERIES


@pytest.fixture
def simulate(cli, tmp_path):
    def run(*flags, graph=GRAPH, demands=DEMANDS, encoding="utf-8"):
        files = tmp_path / "n.graph", tmp_path / ("d.demands" if "DEMANDS" in demands else "d.csv")
        for file, text in zip(files, (graph, demands), strict=True):
            file.write_bytes(text.encode(encoding))
        code, out, err = cli("simulate", "--topology", files[0], "--demands", files[1], *flags)
        return json.loads(out) if "--json" in flags else (code, out, err)

    return run


def written(result):
    return [(change["link"], change["cost"]) for change in result["changes"]]


def test_the_json_holds_every_change_and_the_same_seed_gives_the_same_run(simulate):
    result = simulate("--json", "--scale", 2, "--seed", 7)
    assert (written(result), result["splits"], result["settled"]) == ([("edge_0", 20)], [], True)
    assert (result["policies"]["static"]["max_utilization"], result["max_utilization"]) == (1.4, 0.7)
    assert result["slowest_decision_seconds"] > 0
    assert simulate("--json", "--scale", 2, "--seed", 7)["changes"] == result["changes"]
    assert simulate("--json")["changes"] == []


@pytest.mark.parametrize(
    "text", [SERIES, SERIES.replace(",", ";"), "Week 1\n\n" + SERIES.replace("\n", "\r\n") + ",,\r\n"], ids=range(3)
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_series_as_a_spreadsheet_saves_it(simulate, text, encoding):
    result = simulate("--json", demands=text, graph=GRAPH.replace("\n", "\r\n"), encoding=encoding)
    assert (written(result), result["seconds"]) == ([("edge_0", 20), ("edge_0", 10)], 600)


@pytest.mark.parametrize(
    "text",
    ["```csv\n" + SERIES + "```\n", "d>e;Remarks;Seconds\n14000,0;busy;0\n0;;300\n"],
    ids=["pasted", "rearranged"],
)
def test_a_series_as_people_pass_it_on(simulate, text):
    assert simulate("--json", "--policy", "static", demands=text)["initial_max_utilization"] == 1.4


def test_a_full_link_spares_the_ones_behind_it(simulate):
    links = simulate("--json", "--policy", "static", "--scale", 2, "--fail", "edge_0@0s")["links"]
    assert (links["edge_2"]["offered"], links["edge_4"]["offered"]) == (1.4, 1.0)


def test_policies_are_compared_in_one_table_and_one_page(simulate, tmp_path):
    page, graph = tmp_path / "report.html", GRAPH.replace("edge_0", "<script>x")
    _, out, _ = simulate("--scale", 2, "--policy", "dm-spf,predictive", "--report", page, graph=graph)
    assert [line.split()[:2] for line in out.splitlines()[-3:]] == [
        ["static", "140.0%"],
        ["dm-spf", "70.0%"],
        ["predictive", "70.0%"],
    ]
    html = page.read_text()
    assert html.count("<circle") == 2
    assert "&lt;script&gt;x" in html
    assert not re.search(r"<script|src=|href=|url\(", html)


def test_a_saved_lsdb_is_a_topology(cli, tmp_path):
    (tmp_path / "d.csv").write_text("seconds,10.255.0.1>10.255.0.3\n0,14000\n")
    words = ["simulate", "--topology", CAPTURES / "quagga-1.2.4/r1", "--demands", tmp_path / "d.csv", "--json"]
    assert "--capacity" in cli(*words)[2]
    result = json.loads(cli(*words, "--capacity", "10Mbit")[1])
    assert result["initial_max_utilization"] == 1.4
    assert result["max_utilization"] < 0.9


def test_the_diurnal_model_rises_falls_and_fails_links(cli):
    result = json.loads(cli("simulate", "diurnal", "--policy", "static", "--json", "--failure-chance", 1)[1])
    calm = json.loads(cli("simulate", "diurnal", "--policy", "static", "--json", "--failure-chance", 0)[1])
    assert calm["worst_max_utilization"] > 2 * calm["initial_max_utilization"]
    assert result["loss"] != calm["loss"]


@pytest.mark.parametrize(
    ("flags", "files", "said"),
    [
        ([], {"graph": GRAPH[:-22]}, "promises 6 rows, but there are 5"),
        ([], {"graph": GRAPH.replace("0 1 10 ", "0 9 10 ")}, "line 9: the destination is '9'"),
        ([], {"graph": GRAPH.replace("1 10 10000", "1 10 0")}, "the bandwidth is '0'"),
        ([], {"graph": GRAPH.replace("edge_1 1 0", "edge_1 0 1")}, "no edge leads back"),
        ([], {"graph": "NODES 999999999\n"}, "the count"),
        ([], {"demands": DEMANDS.replace("7000", "nan")}, "line 3"),
        ([], {"demands": SERIES.replace("E>D", "E>DD")}, "the nearest is 'D'"),
        ([], {"demands": SERIES.replace("300", "0")}, "must rise"),
        ([], {"demands": SERIES.replace("14000", '"14,000"')}, "plain number"),
        ([], {"demands": SERIES.replace(",", ";").replace("14000", "14.000")}, "may be thousands"),
        ([], {"demands": SERIES.replace("E>D", "E-D")}, "not headed SOURCE>DESTINATION"),
        (["--scale", "-1"], {}, "above zero"),
        (["--policy", "predictve"], {}, "predictive"),
        (["--duration", "5"], {}, "with a unit"),
        (["--fail", "edge_9@5s"], {}, "no link 'edge_9'"),
        (["--without-agent", "Z"], {}, "no router 'Z'"),
        (["--report", "/nonexistent/r.html"], {}, "cannot write"),
    ],
)
def test_bad_input_gets_one_line(simulate, flags, files, said):
    code, out, err = simulate(*flags, **files)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert said in err


def test_files_in_windows_1252_give_the_same_names_as_those_in_utf_8(cli):
    folder = Path(__file__).parents[1] / "data/latin1"
    for name in ("peak.csv", "peak-utf8.csv"):
        words = "--topology", folder / "net.graphml", "--demands", folder / name, "--policy", "static", "--json"
        result = json.loads(cli("simulate", *words)[1])
        assert (result["busiest_link"], result["max_utilization"]) == ("Mühlau:to-Écluse", pytest.approx(0.4))
