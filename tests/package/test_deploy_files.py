import os
import subprocess
import sys
from pathlib import Path

import jinja2
import pytest

from tests.support.openwrt import ROLE, ROOT

SHELL = [
    ROOT / ".ci/run",
    *(p for p in (ROOT / "scripts").iterdir() if p.is_file() and not p.suffix),
    ROLE / "files/trimtab.init",
]


@pytest.mark.parametrize(
    ("folder", "command"),
    [
        ("deploy/ansible", ["ansible-lint", "--offline", "--profile", "production", "."]),
        ("deploy/ansible", ["ansible-inventory", "-i", "inventory.example.yml", "--graph"]),
        (".", ["shellcheck", *SHELL, *(ROOT / "tests/long/openwrt").iterdir()]),
        ("deploy/monitoring", ["promtool", "check", "config", "prometheus.yml"]),
        ("deploy/monitoring", ["promtool", "test", "rules", "alerts.test.yml"]),
        ("docker", ["docker-compose", "config", "--quiet"]),
    ],
    ids=lambda item: item if isinstance(item, str) else item[0],
)
def test_the_tools_find_nothing(folder, command):
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "LC_ALL": "C.UTF-8"}
    done = subprocess.run(command, cwd=ROOT / folder, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("net_admin", [False, True])
def test_systemd_accepts_the_unit(tmp_path, net_admin):
    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(ROLE / "templates"), undefined=jinja2.StrictUndefined)
    templates.filters["bool"] = bool
    unit = templates.get_template("trimtab.service.j2").render(trimtab_venv=sys.prefix, trimtab_net_admin=net_admin)
    (tmp_path / "trimtab.service").write_text(unit)
    done = subprocess.run(["systemd-analyze", "verify", tmp_path / "trimtab.service"], capture_output=True, text=True)
    assert (done.returncode, "trimtab.service" in done.stderr) == (0, False), done.stderr
