"""A management network beside a lab's links, and the servers by which its routers are reached from there."""

import shutil
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.errors import TrimtabError, printable
from trimtab.lab.agents import as_toml
from trimtab.lab.frr import LabRouter
from trimtab.lab.network import Lab
from trimtab.lab.sandbox import namespace, run, wait_until
from trimtab.scenarios.addressing import router_id

MANAGER = "10.200.0.254"
_NAME = "_manager"


class Management:
    """One manager, bridged to a port `mgmt` on every router. OSPF knows nothing of it."""

    def __init__(self, lab: Lab) -> None:
        self.lab, self.folder = lab, lab.sandbox.folder / _NAME
        self.process: subprocess.Popen[bytes] | None = None
        self.config, self.log = self.folder / "trimtab.toml", self.folder / "trimtab.log"
        self.folder.mkdir()
        lab.sandbox.add_namespace(_NAME)
        space = namespace(lab.sandbox.folder, _NAME)
        self.prefix = ["ip", "netns", "exec", space]
        lines = [
            "link set lo up",
            "link add name br0 type bridge",
            "link set br0 up",
            f"address add {MANAGER}/24 dev br0",
        ]
        for name in lab.all_routers:
            far = namespace(lab.sandbox.folder, name)
            lines += [
                f"link add name to-{name} type veth peer name mgmt netns {far}",
                f"link set to-{name} master br0 up",
            ]
            lines.append(f"route add {router_id(lab.scenario, name)} via {self.address(name)}")
        run(["ip", "-n", space, "-batch", "-"], "\n".join(lines))
        for name in lab.all_routers:
            lines = [f"address add {self.address(name)}/24 dev mgmt", "link set mgmt up"]
            run(["ip", "-n", namespace(lab.sandbox.folder, name), "-batch", "-"], "\n".join(lines))
        for key in ("id", "host_key"):
            run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", str(self.folder / key)])
        run(
            ["dropbearconvert", "openssh", "dropbear", str(self.folder / "host_key"), str(self.folder / "dropbear_key")]
        )
        (self.folder / "known_hosts").write_text(
            ",".join(map(self.address, lab.routers)) + " " + (self.folder / "host_key.pub").read_text()
        )

    def address(self, router: str) -> str:
        return f"10.200.0.{self.lab.scenario.routers.index(router) + 1}"

    def login(self, router: str, **ssh: Any) -> dict[str, Any]:
        """Its [remote.NAME] table."""
        return {"host": self.address(router), "ssh": {"key_file": "id", "known_hosts": "known_hosts", **ssh}}

    def cut_off(self, router: str, cut: bool = True) -> None:
        run([*self.prefix, "ip", "link", "set", f"to-{router}", *(["nomaster"] if cut else ["master", "br0"])])

    def start_openssh(self, name: str, *options: str) -> subprocess.Popen[bytes]:
        router = self.lab.routers[name]
        (router.folder / "run/sshd").mkdir(mode=0o755, exist_ok=True)
        shutil.copy(self.folder / "id.pub", router.folder / "run/authorized_keys")
        shutil.copy(self.folder / "host_key", router.folder / "run")
        fixed = ("HostKey /run/host_key", "AuthorizedKeysFile /run/authorized_keys", "StrictModes no", "PrintMotd no")
        (router.folder / "run/sshd_config").write_text("\n".join([*options, *fixed, "PrintLastLog no", ""]))
        return self._serve(router, "sshd", "/usr/sbin/sshd -De -f /run/sshd_config", "-ltn", ":22 ")

    def start_dropbear(self, name: str) -> subprocess.Popen[bytes]:
        router = self.lab.routers[name]
        shutil.copy(self.folder / "dropbear_key", router.folder / "run")
        return self._serve(router, "dropbear", "dropbear -FEms -p 22 -r /run/dropbear_key -P /run/db", "-ltn", ":22 ")

    def start_snmpd(self, name: str, *lines: str) -> subprocess.Popen[bytes]:
        router = self.lab.all_routers[name]
        (router.folder / "run/snmpd.conf").write_text("\n".join([*lines, ""]))
        command = "env MIBS= SNMP_PERSISTENT_DIR=/run/snmp snmpd -f -Le -C -c /run/snmpd.conf udp:161"
        return self._serve(router, "snmpd", command, "-lun", ":161 ")

    def _serve(self, router: LabRouter, name: str, command: str, sockets: str, port: str) -> subprocess.Popen[bytes]:
        # Logins get a home of their own, so that none of the machine's keys or shell settings count.
        home = "mount --bind /run/home ~root"
        (router.folder / "run/home/.ssh").mkdir(parents=True, exist_ok=True)
        shutil.copy(self.folder / "id.pub", router.folder / "run/home/.ssh/authorized_keys")
        log = router.folder / f"{name}.log"
        child = router.spawn(["sh", "-c", f"{home} && exec {command}"], log)
        wait_until(lambda: child.poll() is not None or port in router.run("ss", sockets), 20, f"{name} to listen")
        if child.poll() is not None:
            raise TrimtabError(f"{name} did not start on {router.name}: {printable(log.read_text()[-300:], 300)}")
        return child

    def configure(self, config: Mapping[str, Any]) -> None:
        self.config.write_text(as_toml({"state_dir": "state", **config}))

    def command(self, *words: str) -> list[str]:
        return [*self.prefix, sys.executable, "-m", "trimtab", *words, "--config", str(self.config)]

    def start(self) -> None:
        self.process = self.lab.sandbox.spawn(self.command("run"), self.log)

    def ask(self, command: str, router: str | None = None) -> Reply:
        """Empty while it is still starting."""
        if self.process and self.process.poll() is not None:
            raise TrimtabError(f"the manager has exited: {printable(self.log.read_text()[-300:], 300)}")
        return ask_agent(self.folder / "state", command, router) or {}
