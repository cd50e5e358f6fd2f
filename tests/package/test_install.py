"""What a user installs runs away from the checkout, with its policies and scenarios."""

import json
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(*argv, **options):
    done = subprocess.run(list(map(str, argv)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wheel(folder):
    run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder, cwd=ROOT)
    return next(folder.glob("*.whl"))


def git_url(folder):
    """A repository of the files as they stand, committed or not."""
    for name in ("agent", "policies"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    for words in (["init"], ["add", "."], ["-c", "user.name=t", "-c", "user.email=t@localhost", "commit", "-m", "."]):
        run("git", *words, cwd=folder)
    return f"git+{folder.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_install_runs_outside_the_checkout(source, tmp_path):
    site = tmp_path / "site"
    flags = ["--no-deps", "--no-index", "--no-build-isolation", "--target", site]
    run(sys.executable, "-m", "pip", "install", *flags, source(tmp_path / "source"))
    # With -S no .pth file is read, so the checkout cannot be found; only the dependencies can.
    environment = {"PYTHONPATH": f"{site}:{sysconfig.get_path('purelib')}"}
    command = [
        sys.executable,
        "-S",
        site / "bin/trimtab",
        "simulate",
        "thesis",
        "--policy",
        "dm-spf,predictive",
        "--json",
    ]
    result = json.loads(run(*command, cwd="/", env=environment))
    assert [outcome["max_utilization"] for outcome in result["policies"].values()] == [1.4, 0.7, 0.7]
