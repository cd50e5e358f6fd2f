"""The references say what the code does: no more and no less."""

import ast
import dataclasses
import functools
import importlib
import re
from pathlib import Path

import pytest

from tests.support.sims import TRIANGLE, Sim, traffic
from trimtab import settings
from trimtab.cli.main import build_parser
from trimtab.config import ConfigFile, RemoteConfig, WatchConfig, load_config
from trimtab.control.change.limits import Limits
from trimtab.control.change.machine import ChangeState
from trimtab.control.history import CHANGE_REASONS, ERROR_KINDS, OUTCOMES
from trimtab.control.policy import load_policy, shipped_policies
from trimtab.measure.capacity.radio import Radio
from trimtab.measure.discards import CAUSES
from trimtab.measure.meter import Smoothing
from trimtab.observe.metrics import render_metrics
from trimtab.observe.status import STATES, status_of
from trimtab.peers.envelope import DROP_REASONS
from trimtab.scenarios.model import Conditions, Fade, Link, Scenario, Traffic, load_scenario, shipped_scenarios
from trimtab.strategies.balance.roles import SplitTuning
from trimtab.strategies.critical_path import Bounds
from trimtab.strategies.intent import KINDS, ORDINARY
from trimtab.strategies.predictive.parameters import Tuning
from trimtab.strategies.qos.parameters import Category

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def table_under(page, heading):
    """The default, by key."""
    section = (ROOT / "docs" / page).read_text().partition(f"# {heading}\n")[2].partition("\n##")[0]
    return dict(re.findall(r"^\| `([\w.]+)` \| ([^|]*?) ?\|", section, re.MULTILINE))


def leaves(kind, prefix=""):
    for field in dataclasses.fields(kind):
        if "section" in field.metadata:
            yield from leaves(field.metadata["section"], f"{prefix}{field.name}.")
        else:
            yield prefix + (field.metadata.get("key") or field.name), field


def own_keys(kind, parent):
    return {key: field for key, field in leaves(kind) if key not in dict(leaves(parent))}


SECTIONS = [
    ("config.md", "The agent", dict(leaves(ConfigFile))),
    ("config.md", "Remote routers", own_keys(RemoteConfig, ConfigFile)),
    ("config.md", "Watched routers", {k: f for k, f in leaves(WatchConfig) if not k.startswith("snmp.")}),
    ("config.md", "A radio", dict(leaves(Radio))),
    ("config.md", "`[measure]`", dict(leaves(Smoothing))),
    ("config.md", "`[guard]`", dict(leaves(Limits))),
    ("config.md", "balance", own_keys(SplitTuning, Tuning)),
    ("config.md", "critical-path", dict(leaves(Bounds))),
    ("config.md", "A qos category", dict(leaves(Category))),
    *(
        ("config.md", name, {key: f for key, f in leaves(type(load_policy(name).parameters)) if "." not in key})
        for name in ("predictive", "dm-spf", "adaptive-split", "effective-bandwidth", "qos")
    ),
    ("simulator.md", "Scenario files", {k: f for k, f in leaves(Scenario) if "." not in k}),
    ("simulator.md", "`[[link]]`", dict(leaves(Link))),
    ("simulator.md", "`[[traffic]]`", dict(leaves(Traffic))),
    ("simulator.md", "`[[fade]]`", dict(leaves(Fade))),
    ("simulator.md", "Conditions", dict(leaves(Conditions))),
]


@pytest.mark.parametrize(("page", "heading", "fields"), SECTIONS, ids=[section[1] for section in SECTIONS])
def test_every_key_is_listed_with_its_true_default(page, heading, fields):
    listed = table_under(page, heading)
    assert listed.keys() == fields.keys()
    for key, field in fields.items():
        if listed[key].startswith("`"):
            assert field.metadata["parse"](settings.typed(listed[key].strip("`"))) == pytest.approx(field.default), key
        else:
            assert field.default in (None, (), "", 0, float("inf"), dataclasses.MISSING), key


def test_every_metric_and_label_value_is_listed():
    status = status_of(Sim(TRIANGLE, [traffic("DE", 5)], "qos").wait(5).agent("D"))
    peers = {"accepted": 0, "unsent": 0, "dropped": {}, "seconds_since_heard": {}}
    served = render_metrics({**status, "healthy": True, "peers": peers, "watched": {"B": {"problem": None}}}).decode()
    assert table_under("metrics.md", "Metrics").keys() == set(
        re.findall(r"^# TYPE trimtab_(\w+)", served, re.MULTILINE)
    )
    page = (ROOT / "docs/metrics.md").read_text()
    assert [
        word
        for word in (*STATES, *CHANGE_REASONS, *ERROR_KINDS, *DROP_REASONS, *OUTCOMES, *CAUSES)
        if f"`{word}`" not in page
    ] == []


def test_every_command_policy_and_scenario_is_mentioned():
    manual = "".join(page.read_text() for page in PAGES)
    commands = [f"trimtab {name}" for name in re.findall(r"^    ([\w-]+) ", build_parser().format_help(), re.MULTILINE)]
    names = [f"`{name}`" for name in (*shipped_policies(), *shipped_scenarios())]
    assert len(commands) > 10
    assert [word for word in (*commands, *names) if word not in manual] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_example_configs_load(page, tmp_path):
    text = page.read_text()
    assert [link for link in re.findall(r"\]\(([^):#]+)[)#]", text) if not (page.parent / link).exists()] == []
    for example in re.findall(r"```toml\n# trimtab.toml\n(.*?)```", text, re.DOTALL):
        (tmp_path / "community").write_text("example")
        (tmp_path / "trimtab.toml").write_text(example)
        assert load_config(tmp_path / "trimtab.toml").sites


def anchors(page):
    """The anchors that GitHub gives the page's headings."""
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_headings_lead_somewhere(page):
    links = re.findall(r"\]\(([^):#]*)#([^)]+)\)", page.read_text())
    broken = [(name, anchor) for name, anchor in links if anchor not in anchors(page.parent / (name or page.name))]
    assert broken == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"]({page.relative_to(ROOT)})" not in readme] == []


def test_the_walks_network_loads():
    assert set(load_scenario(str(ROOT / "docs/valley.toml")).routers) == {"core", "farm", "hill", "town"}


def test_the_diagram_has_every_state_of_a_change():
    diagram = (ROOT / "docs/how-it-works.md").read_text().partition("## The states of a change")[2]
    drawn = re.findall(r"^.{14,16}\b(\w+) <?--", diagram, re.MULTILINE)  # the states stand in one column
    states = {state.value for state in ChangeState}
    assert set(drawn) == states
    assert table_under("how-it-works.md", "The states of a change").keys() == states


@functools.cache
def source_nodes():
    """Every node of the product's syntax trees, each with its module's name."""
    found = []
    for path in sorted((ROOT / "agent/trimtab").rglob("*.py")):
        module = ".".join(path.relative_to(ROOT / "agent").with_suffix("").parts)
        found += [(module, node) for node in ast.walk(ast.parse(path.read_text()))]
    return found


def template(node):
    """A string literal's text with an ellipsis for each value that is put into it, or None for any other node."""
    if isinstance(node, ast.JoinedStr):
        return "".join(part.value if isinstance(part, ast.Constant) else "…" for part in node.values)
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return node.value
    return None


def note_codes():
    """The code of each `Note(...)` in the source, without any suffix after a colon."""
    codes = set()
    for module, node in source_nodes():
        if not (isinstance(node, ast.Call) and ast.unparse(node.func) == "Note"):
            continue
        code = node.args[0]
        if ast.unparse(code) == "kind":  # of a link that may not gain traffic
            codes.update(set(KINDS) - {ORDINARY})
        elif isinstance(code, ast.Name):
            codes.add(getattr(importlib.import_module(module), code.id))
        elif ast.unparse(code) != "note.code":  # that passes on another note's code
            codes.add(template(code).partition(":")[0])
    return codes


def troubleshooting_rows():
    """Each row's code, which is empty in a table that has none, and its message."""
    page = (ROOT / "docs/troubleshooting.md").read_text()
    rows = re.findall(r"^\| (?:`([\w-]+)` \| )?`([^`]+)` \|", page, re.MULTILINE)
    assert len(rows) == len(re.findall(r"^\| (?!Code |Message )", page, re.MULTILINE)) > 0
    return rows


def test_every_message_under_troubleshooting_is_in_the_source():
    nodes = [node for _, node in source_nodes()]
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    literals = "\n".join(template(node) or "" for node in nodes if node not in docstrings)
    assert [message for _, message in troubleshooting_rows() if message not in literals] == []


def test_troubleshooting_covers_every_note_code_and_no_other():
    assert {code for code, _ in troubleshooting_rows() if code} == note_codes()
