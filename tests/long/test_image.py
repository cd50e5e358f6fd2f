"""The sidecar image, built by buildah on a local Debian base, beside a lab router."""

import grp
import shutil
import subprocess
from pathlib import Path

from tests.support.labs import QUICK, await_cost, scenario
from tests.support.openwrt import ROOT
from tests.support.sims import TRIANGLE
from tests.support.stolen_time import measuring
from trimtab.lab.network import open_lab
from trimtab.lab.sandbox import run

BASE = ROOT / ".roots/python"


def test_the_image_relieves_a_link_without_root(tmp_path):
    buildah = ["buildah", "--storage-driver", "vfs", "--root", f"{tmp_path}/store", "--runroot", f"{tmp_path}/run"]

    def build(*words):
        return subprocess.run(
            [*buildah, *words], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True
        ).stdout.strip()

    subprocess.run([ROOT / "scripts/make-root", BASE, "bookworm", "python3-venv"], check=True)
    scratch = build("from", "scratch")
    build("add", "-q", scratch, str(BASE), "/")
    build("commit", "-q", "--rm", "--disable-compression", scratch, "base")
    arguments = ["--build-arg", "BASE=localhost/base", "--build-arg", "PIP_FLAGS=--no-index --find-links dist/wheels"]
    build("bud", "--isolation", "chroot", "--pull-never", *arguments, "-f", "docker/Dockerfile", "-t", "trimtab", ".")
    container = build("from", "--pull-never", "trimtab")
    files = Path(build("mount", container))
    assert int(run(["du", "-sm", str(files / "opt/trimtab")]).split()[0]) < 100

    with open_lab(scenario(TRIANGLE, traffic=[{"from": "D", "to": "E", "rate": "13Mbit"}])) as lab:
        router, sidecar = lab.routers["D"], lab.agents.pop("D")
        before = router.running_config()
        lab.start_agents("predictive", QUICK)
        sidecar.configure("predictive", {**QUICK, "state_dir": "/var/lib/trimtab"})
        shutil.copytree(sidecar.folder, files / "etc/trimtab")
        (files / "etc/trimtab/key").chmod(0o644)
        # What compose's group_add does; this buildah has no flag for it.
        with (files / "etc/group").open("a") as groups:
            groups.write(f"vty:x:{grp.getgrnam('frrvty').gr_gid}:\n")
        user = build("inspect", "--format", "{{.OCIv1.Config.User}}", container).partition(":")[0]
        flags = ["--isolation", "chroot", "--user", f"{user}:vty", "-v", f"{router.socket.parent}:/run/frr:ro"]
        inside = [*router.prefix[:4], *buildah, "run", *flags, container]
        lab.sandbox.spawn([*inside, "trimtab", "run"], tmp_path / "log")
        load = lab.start_traffic(90)
        await_cost(lab, "D", "to-E", 20, 60)
        load.wait(5)
        with measuring():
            assert load.median_loss(3) < 0.01
        assert run([*inside, "id", "-u"]) == "9734\n"
        assert "restored to-E" in run([*inside, "trimtab", "restore"])
        assert router.running_config() == before
    shutil.rmtree(tmp_path / "store", ignore_errors=True)
