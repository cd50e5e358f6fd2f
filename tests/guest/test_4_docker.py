"""The compose file under a real Docker engine, less Prometheus and Grafana, whose images are out of reach."""

import json
import subprocess

from tests.guest.images import BASE
from tests.support.openwrt import ROOT
from trimtab.lab.sandbox import wait_until

_STATUS = "import urllib.request as r; print(r.urlopen('http://{}:9734/status', timeout=20).read().decode())"


def sidecar_status(guest):
    """As Prometheus would reach it: at the address of FRR's container."""
    address = "$(docker inspect -f '{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}' docker_frr_1)"
    return json.loads(guest.attempt(f'python3 -c "{_STATUS.format(address)}"').stdout or "{}")


def await_measuring(guest):
    def is_measuring():
        status = sidecar_status(guest)
        return status.get("healthy") and [row["name"] for row in status["interfaces"] if row["load_bps"] is not None]

    wait_until(is_measuring, 400, "the sidecar to measure FRR's interface", 5)


def test_the_sidecar_follows_frrs_container_through_a_restart(guest, tmp_path):
    guest.run("systemctl start docker")
    subprocess.run(["tar", "-C", ROOT, "-cf", tmp_path / "files.tar", "docker", "deploy/monitoring"], check=True)
    guest.feed("tar -C /root -x", tmp_path / "files.tar")
    group = next(line for line in (BASE / "etc/group").read_text().splitlines() if line.startswith("frrvty:"))
    compose = f"cd /root/docker; COMPOSE_HTTP_TIMEOUT=300 FRR_IMAGE=frr FRRVTY_GID={group.split(':')[2]} docker-compose"
    guest.run("od -An -N32 -tx1 /dev/urandom | tr -d ' \\n' >/root/docker/peer.key")
    try:
        guest.run(f"{compose} up -d --no-build frr trimtab")
        await_measuring(guest)
        guest.run("docker restart docker_frr_1")
        await_measuring(guest)
        log = guest.run("docker logs docker_trimtab_1 2>&1")
        assert "none of the daemon's interfaces is in this network namespace" in log
        assert guest.run("docker inspect -f '{{.RestartCount}}' docker_trimtab_1") == "1\n"
    finally:
        guest.run(f"{compose} down -v; systemctl stop docker.socket docker containerd; iptables -P FORWARD ACCEPT")
