"""The OpenWrt bundle, on an interpreter with no site-packages and only the modules that its feed packages give."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import networkx
import pytest

from tests.support.captures import BIRD, CAPTURES
from tests.support.openwrt import ROOT, WANTED, blocked_modules
from trimtab.control.policy import shipped_policies


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bundle")
    subprocess.run([sys.executable, ROOT / "scripts/build_bundle.py", folder / "trimtab.pyz"], check=True)
    (folder / "networkx").symlink_to(Path(networkx.__file__).parent)
    return folder / "trimtab.pyz"


def on_openwrt(bundle, *words, packages=WANTED, first=""):
    code = (
        f"import sys; sys.modules.update(dict.fromkeys({blocked_modules(packages)}))\n"
        f"sys.path[:0] = {[str(bundle), str(bundle.parent)]}\n"
        "import trimtab.daemon.service, trimtab.cli.operate, trimtab.measure.bursts, trimtab.measure.probes\n"
        f"{first}from trimtab.cli.main import main; sys.exit(main())"
    )
    return subprocess.run([sys.executable, "-IS", "-c", code, *words], capture_output=True, text=True, cwd="/")


def test_it_is_small_and_pure_python(bundle):
    assert bundle.stat().st_size <= 3e6
    assert not [name for name in zipfile.ZipFile(bundle).namelist() if name.endswith(".so")]


def test_it_runs(bundle):
    done = on_openwrt(bundle, "routes", "--json", "--lsdb", CAPTURES / "frr-10.3/r1")
    assert json.loads(done.stdout or done.stderr)["router_id"] == "10.255.0.1"


def test_it_draws_a_report_of_birds_output(bundle, tmp_path):
    done = on_openwrt(bundle, "analyze", "--lsdb", BIRD / "1.6.8", "--report", tmp_path / "report.html")
    assert done.returncode == 0, done.stderr
    assert "class NetworkMap" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("policy", shipped_policies())
def test_a_policy_and_what_it_measures_with_need_no_missing_module(bundle, tmp_path, policy):
    (tmp_path / "c").write_text(f'policy = "{policy}"')
    assert f"policy {policy}" in on_openwrt(bundle, "check", "--config-only", "-c", tmp_path / "c").stdout


def test_nothing_that_an_agent_may_import_later_needs_a_missing_module(bundle):
    names = (name.removesuffix(".py") for name in zipfile.ZipFile(bundle).namelist() if name.endswith(".py"))
    parts = ("control", "daemon", "measure", "observe", "ospf", "overlay", "peers", "router", "strategies")
    modules = [name.replace("/", ".") for name in names if name.startswith(tuple(f"trimtab/{part}/" for part in parts))]
    by_ssh = ("ssh", "terminal", "kept_vtysh", "shell_vtysh", "shell_host")  # only a controller imports these
    modules = [name for name in modules if name.rpartition(".")[2] not in by_ssh]
    code = f"""for name in {modules}:
        try: __import__(name)
        except ModuleNotFoundError as error: print(error.name)\n"""
    assert set(on_openwrt(bundle, "--version", first=code).stdout.splitlines()[:-1]) == {"numpy"}


@pytest.mark.parametrize("words", [("simulate", "thesis"), ("lab", "list")])
def test_what_a_router_has_no_use_for_is_left_out_and_says_so(bundle, words):
    assert not [name for name in zipfile.ZipFile(bundle).namelist() if name.startswith(("trimtab/lab", "trimtab/sim"))]
    done = on_openwrt(bundle, *words)
    assert (done.returncode, done.stderr.startswith("trimtab: this command needs the ")) == (1, True)


@pytest.mark.parametrize("package", sorted(set(WANTED) - {"python3-light", "python3-networkx"}))
def test_no_listed_package_can_be_spared(bundle, package):
    assert on_openwrt(bundle, "--version", packages=set(WANTED) - {package}).returncode == 1
