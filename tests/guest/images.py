"""The container images of the compose file. No registry is in reach, so they are built on a Debian base."""

import subprocess

from tests.support.openwrt import ROOT

BASE = ROOT / ".roots/container"
# As FRR's own image starts: watchfrr under tini.
_FRR_IMAGE = """FROM localhost/base
RUN install -d -o frr -g frr /run/frr
ENTRYPOINT ["tini", "--"]
CMD ["bash", "-c", "source /usr/lib/frr/frrcommon.sh; /usr/lib/frr/watchfrr --restart-timeout=120 $(daemon_list)"]
"""
# Unpacking them takes an emulated processor over ten minutes. So the guest's own engine does that before the boot,
# in namespaces that end with this script.
_LOAD = """mount --bind "$0" "$0"; cd "$0"
mount -t proc proc proc; mount -t sysfs -o ro sysfs sys; mount -t cgroup2 -o ro cgroup2 sys/fs/cgroup
mount -t tmpfs tmpfs run; mount -t tmpfs tmpfs dev; cp -a /dev/null /dev/urandom dev
pivot_root . mnt; umount -l /mnt
dockerd --iptables=false --ip-forward=false --bridge=none --storage-driver=overlay2 >/run/log 2>&1 &
for try in $(seq 60); do docker version >/dev/null 2>&1 && break; sleep 1; done
for image in /tmp/*.tar; do docker load -q -i $image || { cat /run/log; exit 1; }; rm $image; done
kill $!; wait
"""


def load_images(root, folder):
    """Into the Docker engine of the guest whose files are in `root`. `folder` is for the build."""

    def buildah(*words):
        storage = ["--storage-driver", "vfs", "--root", f"{folder}/store", "--runroot", f"{folder}/run"]
        return subprocess.run(["buildah", *storage, *words], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True)

    scratch = buildah("from", "scratch").stdout.strip()
    buildah("add", "-q", scratch, str(BASE), "/")
    buildah("commit", "-q", "--rm", "--disable-compression", scratch, "base")
    (folder / "Dockerfile").write_text(_FRR_IMAGE)
    build = ["bud", "-q", "--format", "docker", "--isolation", "chroot", "--pull-never"]
    arguments = ["--build-arg", "BASE=localhost/base", "--build-arg", "PIP_FLAGS=--no-index --find-links dist/wheels"]
    buildah(*build, *arguments, "-f", "docker/Dockerfile", "-t", "docker_trimtab", ".")
    buildah(*build, "-f", f"{folder}/Dockerfile", "-t", "frr", ".")
    for name in ("docker_trimtab", "frr"):
        buildah("push", "-q", name, f"docker-archive:{root}/tmp/{name}.tar:{name}:latest")
    subprocess.run(["rm", "-r", "--one-file-system", folder / "store"], check=True)
    subprocess.run(["unshare", "-fmnpiuC", "--kill-child", "sh", "-ec", _LOAD, root], check=True, timeout=600)
