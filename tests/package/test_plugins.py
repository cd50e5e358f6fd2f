"""A strategy in another package, installed by pip, runs from the real command line."""

import json
import os
import subprocess
import sys

import pytest

from tests.support.api_page import BLOCKS, example_files
from trimtab.cli.main import main
from trimtab.control.policy import load_policy
from trimtab.strategies.registry import STRATEGIES

LONGEST = "n" * 32
ODD_MODULE = """
from dataclasses import dataclass
from trimtab.api import Strategy

class Idle(Strategy):
    pass

class Plain:
    pass

class TakesNothing(Strategy):
    def __init__(self):
        pass

class Loose(Strategy):
    Parameters = dict

class Demanding(Strategy):
    @dataclass
    class Parameters:
        needed: int
"""
ODD_ENTRIES = {
    "absent": "no_such_module:Idle",
    "misnamed": "odd:Idel",
    "raises": "raises:Idle",
    "exits": "exits:Idle",
    "plain": "odd:Plain",
    "module": "odd",
    "takes-nothing": "odd:TakesNothing",
    "loose": "odd:Loose",
    "demanding": "odd:Demanding",
    "twice": "odd:Idle",
    "dm-spf": "raises:Idle",
    "with.dot": "odd:Idle",
    LONGEST: "odd:Idle",
    LONGEST + "n": "odd:Idle",
}


def project(name, entries):
    lines = "".join(f'"{key}" = "{value}"\n' for key, value in entries.items())
    return (
        '[build-system]\nrequires = ["hatchling"]\nbuild-backend = "hatchling.build"\n'
        f'[project]\nname = "{name}"\nversion = "1"\n[project.entry-points."trimtab.strategies"]\n{lines}'
        '[tool.hatch.build.targets.wheel]\ninclude = ["*.py"]\n'
    )


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The page's package, and two with faults."""
    folder = tmp_path_factory.mktemp("plugins")
    packages = {
        "doubler": example_files(),
        "odd": {
            "pyproject.toml": project("odd", ODD_ENTRIES),
            "odd.py": ODD_MODULE,
            "raises.py": "raise RuntimeError('first line\\nsecond line')",
            "exits.py": "raise SystemExit(0)",
        },
        "rival": {"pyproject.toml": project("rival", {"twice": "rival:Idle"}), "rival.py": ODD_MODULE},
    }
    for name, files in packages.items():
        (folder / name).mkdir()
        for file, text in files.items():
            (folder / name / file).write_text(text)
    flags = ["--no-deps", "--no-index", "--no-build-isolation", "--target", folder / "site"]
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, *(folder / name for name in packages)], check=True)
    return folder / "site"


@pytest.fixture
def trimtab(site, tmp_path):
    def run(*words, first=None):
        """`first` is Python to run before the command."""
        start = ["-m", "trimtab"]
        if first:
            start = ["-c", f"import sys\n{first}\nfrom trimtab.cli.main import main\nsys.exit(main())"]
        environment = {**os.environ, "PYTHONPATH": str(site)}
        argv = [sys.executable, *start, *words]
        return subprocess.run(argv, capture_output=True, text=True, cwd=tmp_path, env=environment)

    return run


@pytest.fixture
def in_process(site, tmp_path, monkeypatch, capsys):
    """As `trimtab`, without the time that a new interpreter takes."""
    monkeypatch.syspath_prepend(site)
    monkeypatch.chdir(tmp_path)

    def run(*words):
        return subprocess.CompletedProcess(words, main(words), *capsys.readouterr())

    return run


def first_change(done):
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    change = result["changes"][0]
    return result["policy"], change["link"], change["cost"]


def refusal(done):
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done.stderr
    return done.stderr


def test_the_list_names_plugins_without_importing_them_and_none_hides_a_shipped_policy(in_process):
    listed = json.loads(in_process("simulate", "--list", "--json").stdout)["policies"]
    assert listed["doubler"].startswith("a strategy from ")
    assert listed["raises"] == "a strategy from odd (raises:Idle)"
    assert listed["dm-spf"] == load_policy("dm-spf").description


def test_the_pages_commands_run_its_strategy_by_name_and_from_a_policy_file(trimtab, tmp_path):
    (tmp_path / "tripler.toml").write_text(example_files()["tripler.toml"])
    commands = [line.split() for language, text in BLOCKS if language == "sh" for line in text.splitlines()]
    assert {words[0] for words in commands} == {"trimtab"}
    changes = [first_change(trimtab(*words[1:], "--json", "--duration", "1min")) for words in commands]
    assert changes == [("doubler", "D:to-E", 2), ("tripler", "D:to-E", 3)]


@pytest.mark.parametrize("name", ["doubler", "with.dot", LONGEST])
def test_a_config_names_it_and_numpy_is_not_needed(name, trimtab, tmp_path):
    (tmp_path / "config").write_text(f'policy = "{name}"')
    done = trimtab("check", "--config-only", "-c", "config", first="sys.modules['numpy'] = None")
    assert done.returncode == 0, done.stderr
    assert f"policy {name}" in done.stdout


def test_its_parameters_are_checked(trimtab):
    done = trimtab("simulate", "thesis", "--policy", "doubler", "--set", "parameters.factor=1")
    assert "parameters.factor = 1: must be between 2 and 100" in refusal(done)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent", "'absent' from odd (no_such_module:Idle) cannot be imported: ModuleNotFoundError"),
        ("misnamed", "cannot be imported: AttributeError"),
        ("raises", "cannot be imported: RuntimeError: first line second line"),
        ("exits", "cannot be imported: SystemExit"),
        ("plain", "is not a subclass of trimtab.api.Strategy"),
        ("module", "is not a subclass of trimtab.api.Strategy"),
        ("takes-nothing", "cannot start with its default parameters: TypeError"),
        ("loose", "Parameters that are not a dataclass"),
        ("demanding", "cannot start with its default parameters: TypeError"),
        ("twice", "offered by odd (odd:Idle) and rival (rival:Idle)"),
        (LONGEST + "n", "at most 32 characters"),
    ],
)
def test_a_faulty_entry_point_gets_one_message(name, message, in_process):
    assert message in refusal(in_process("simulate", "thesis", "--policy", name))


@pytest.mark.parametrize(
    ("key", "words"), [("policy", ["check", "--config-only", "-c"]), ("strategy", ["simulate", "thesis", "--policy"])]
)
def test_an_unknown_name_lists_what_there_is(key, words, in_process, tmp_path):
    (tmp_path / "mine.toml").write_text(f'{key} = "dubler"')
    message = refusal(in_process(*words, "mine.toml"))
    assert f"unknown {key} 'dubler'" in message
    assert all(word in message for word in ("mine.toml", "predictive", "doubler"))
    assert message.count("dm-spf") == 1


def test_a_built_in_name_wins_and_no_entry_point_is_read(trimtab, tmp_path):
    (tmp_path / "config").write_text('policy = "dm-spf"')
    spy = (
        "import importlib.metadata\n"
        "importlib.metadata.entry_points = lambda group: sys.exit('looked') if group == 'trimtab.strategies' else []"
    )
    assert "policy dm-spf" in trimtab("check", "--config-only", "-c", "config", first=spy).stdout
    assert "looked" in trimtab("check", "--config-only", "-c", "config", "--policy", "doubler", first=spy).stderr


def test_a_python_without_email_is_told_so(trimtab, tmp_path):
    (tmp_path / "config").write_text('policy = "doubler"')
    # networkx reads entry points itself, so it is imported while it still can be.
    without_email = (
        "import networkx, trimtab.cli.check, importlib\n"
        "del importlib.metadata\n"
        "for name in [n for n in sys.modules if n.startswith(('email', 'importlib.metadata'))]: del sys.modules[name]\n"
        "sys.modules['email'] = None"
    )
    done = trimtab("check", "--config-only", "-c", "config", first=without_email)
    assert "need the Python module email" in refusal(done)


def test_a_damaged_list_of_entry_points_gets_one_message(in_process, tmp_path, monkeypatch):
    (tmp_path / "other/damaged-1.dist-info").mkdir(parents=True)
    (tmp_path / "other/damaged-1.dist-info/entry_points.txt").write_text("[trimtab.strategies]\nno equals sign\n")
    monkeypatch.syspath_prepend(tmp_path / "other")
    assert "cannot be read" in refusal(in_process("simulate", "thesis", "--policy", "doubler"))


def test_a_name_added_to_the_released_table_works(monkeypatch, tmp_path):
    monkeypatch.setitem(STRATEGIES, "added", "dm_spf.DmSpf")
    (tmp_path / "mine.toml").write_text('strategy = "added"')
    for name in ("added", "mine.toml"):
        assert type(load_policy(name, tmp_path).new_strategy()).__name__ == "DmSpf"
