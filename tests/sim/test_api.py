"""`trimtab.api` does what its page says, and answers as the commands do."""

import doctest
import inspect
import json
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

from tests.support.api_page import BLOCKS, PAGE, ROOT, example_files
from tests.support.captures import BIRD, CAPTURES
from trimtab import api
from trimtab.cli.main import main

R1 = CAPTURES / "frr-10.3/r1"
# The first column of each table of names, as (name, arguments) with the arguments empty unless it is a call.
LISTED = [
    found
    for table in re.findall(r"^\| Name \|.*\n((?:\|.*\n)+)", PAGE, re.MULTILINE)
    for cell in re.findall(r"^\| (.*?) \|", table, re.MULTILINE)
    for found in re.findall(r"`([\w.]+)(?:\((.*?)\))?`", cell)
]

pytestmark = pytest.mark.filterwarnings("ignore:is not here, so routes between areas as they are")


def command(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_pages_python_runs_and_prints_what_it_shows(monkeypatch):
    monkeypatch.chdir(ROOT)
    names, runner = {"__name__": __name__}, doctest.DocTestRunner(verbose=False)
    for language, text in BLOCKS:
        if language == "python":
            exec(text, names)
        elif language == "pycon":
            examples = doctest.DocTestParser().get_doctest(text, names, "api.md", None, 0)
            assert runner.run(examples, clear_globs=False).failed == 0
            names = examples.globs
    assert runner.tries == PAGE.count("\n>>> ") > 0


def test_no_example_is_left_unrun():
    """tests/package/test_plugins.py runs the files and the shell commands."""
    others = [text for language, text in BLOCKS if language not in ("python", "pycon", "sh")]
    assert others == [example_files()["pyproject.toml"], example_files()["tripler.toml"]]


def test_the_page_lists_exactly_the_exported_names():
    assert sorted(name for name, _ in LISTED if "." not in name) == sorted(api.__all__)
    assert all(hasattr(api, name) for name in api.__all__)


def test_the_pages_attributes_and_arguments_exist():
    network = api.read_lsdb(R1)
    instances = {"Network": network, "Area": network.areas["0.0.0.0"]}
    for name, arguments in LISTED:
        owner, _, attribute = name.partition(".")
        thing = instances.get(owner, getattr(api, owner))
        if attribute:
            assert hasattr(thing, attribute) or attribute in thing.__annotations__, name
        elif arguments:
            shown = re.findall(r"(?:^|, )\*?(\w+)", arguments)
            assert shown == list(inspect.signature(thing).parameters)[: len(shown)], name
    keywords = [p.name for p in inspect.signature(api.simulate).parameters.values() if p.kind is p.KEYWORD_ONLY]
    assert [word for word in keywords if f"`{word}`" not in PAGE] == []


def test_importing_it_loads_nothing_heavy():
    code = "import sys\nfrom trimtab.api import *\nprint(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "trimtab.api" in loaded
    heavy = ("numpy", "trimtab.sim", "trimtab.scenarios", "trimtab.cli", "trimtab.daemon", "trimtab.control")
    assert [name for name in loaded if name.startswith(heavy)] == []


def test_routes_are_the_commands(capsys):
    ours = {p: {"cost": r.cost, "next_hops": r.next_hops} for p, r in api.routes(api.read_lsdb(R1)).items()}
    assert ours == command(capsys, "routes", "--lsdb", R1)["routes"]


@pytest.mark.parametrize(
    ("keywords", "flags"),
    [
        ({"costs": {"10.255.0.2": 40}}, "--cost 10.255.0.2=40"),
        ({"fail": ["10.255.0.3", "10.0.0.1"]}, "--fail 10.255.0.3 --fail 10.0.0.1"),
        ({"fail": "10.255.0.1", "router": "10.255.0.2"}, "--fail 10.255.0.1 --from 10.255.0.2"),
    ],
)
def test_what_if_is_the_commands(keywords, flags, capsys):
    def shown(route):
        return route and {"cost": route.cost, "next_hops": route.next_hops}

    changes = api.what_if(api.read_lsdb(R1), **keywords)
    ours = [{"prefix": p, "before": shown(old), "after": shown(new)} for p, (old, new) in changes.items()]
    assert ours == command(capsys, "what-if", "--lsdb", R1, *flags.split())["routes"] != []


def test_birds_routes_have_next_routers():
    table = api.routes(api.read_lsdb(BIRD / "1.6.8"))
    assert any(route.next_routers for route in table.values())


def test_doubts_are_warnings_charged_to_the_caller(tmp_path):
    for kind in ("router", "network"):
        shutil.copy(R1 / f"show_ip_ospf_database_{kind}.txt", tmp_path)
    with pytest.warns(api.InputWarning, match="routes may be missing") as caught:
        api.read_lsdb(tmp_path)
    assert caught[0].filename == __file__
    with pytest.warns(api.InputWarning, match="is not here, so routes between areas"):
        api.what_if(api.read_lsdb(R1), fail="10.255.0.3")


def test_rfc1583_is_asked_for_where_it_matters():
    path = ROOT / "tests/data/rfc1583/lsdb.txt"
    with pytest.warns(api.InputWarning, match="rfc1583"):
        assumed = api.routes(api.read_lsdb(path))
    with warnings.catch_warnings(action="error"):
        assert api.routes(api.read_lsdb(path, rfc1583=False)) == assumed
        assert api.routes(api.read_lsdb(path, rfc1583=True)) != assumed


def test_simulate_is_the_commands(capsys):
    flags = "--policy dm-spf --scale 1.1 --seed 3 --set measure.window=10s --duration 90s --without-agent A,B"
    theirs = command(capsys, "simulate", "thesis", *flags.split(), "--fail", "A:to-B@5s")["policies"]["dm-spf"]
    keywords = {"measure": {"window": "10s"}, "duration": "90s", "without_agent": ["A", "B"], "fail": "A:to-B@5s"}
    ours = api.simulate("thesis", "dm-spf", scale=1.1, seed=3, diurnal=False, **keywords)
    del ours["slowest_decision_seconds"], theirs["slowest_decision_seconds"]
    assert json.loads(json.dumps(ours)) == theirs
    assert ours["changes"]


def test_simulate_takes_files_and_references(tmp_path):
    nodes = "NODES 2\nlabel x y\nA 0 0\nB 0 0\n"
    (tmp_path / "g").write_text(f"{nodes}\nEDGES 2\nlabel src dest weight bw delay\nab 0 1 1 1000 1\nba 1 0 1 1000 1\n")
    (tmp_path / "d").write_text("DEMANDS 1\nlabel src dest bw\nd 0 1 500\n")
    (tmp_path / "mine").write_text('strategy = "static"')
    files = {"topology": tmp_path / "g", "demands": str(tmp_path / "d")}
    assert api.simulate(policy=tmp_path / "mine", **files)["max_utilization"] == 0.5
    assert api.simulate(policy="ecmp", capacity="2Mbit", **files)["max_utilization"] == 0.25


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda n: api.read_lsdb(), "give a file"),
        (lambda n: api.read_lsdb([R1]), "is not a path"),
        (lambda n: api.read_lsdb(R1 / "absent"), "No such file"),
        (lambda n: api.read_lsdb(Path(__file__)), "no router-LSAs"),
        (lambda n: api.what_if(n, costs={"10.0.0.1": 0}), "from 1 to 65535"),
        (lambda n: api.what_if(n, costs={"10.0.0.1": 2.5}), "from 1 to 65535"),
        (lambda n: api.what_if(n, fail="eth9"), "has no link 'eth9'"),
        (lambda n: api.what_if(n, fail="10.255.0.1"), "which is to fail"),
        (lambda n: api.simulate(), "either a scenario"),
        (lambda n: api.simulate("nowhere"), "unknown scenario"),
        (lambda n: api.simulate("thesis", "dmspf"), "dm-spf"),
        (lambda n: api.simulate("thesis", dict), "not a subclass"),
        (lambda n: api.simulate("thesis", api.Strategy(None)), "not a subclass"),
        (lambda n: api.simulate("thesis", seed=-1), "whole number"),
        (lambda n: api.simulate("thesis", scale=0), "above zero"),
        (lambda n: api.simulate("thesis", durration="1s"), "the nearest is 'duration'"),
        (lambda n: api.simulate("thesis", duration=60), "time with a unit"),
        (lambda n: api.simulate("thesis", guard={"holddown": "1s"}), "guard.hold_down"),
    ],
)
def test_bad_input_raises_an_input_error(call, message):
    with pytest.raises(api.InputError, match=message):
        call(api.read_lsdb(R1))


def test_a_strategy_that_raises_fails_its_simulation():
    class Faulty(api.Strategy):
        def decide(self, snapshot):
            raise LookupError("no such thing")

    with pytest.raises(api.TrimtabError, match="no such thing"):
        api.simulate("thesis", Faulty, duration="5s")
