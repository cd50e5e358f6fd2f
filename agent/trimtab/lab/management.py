"""A management network beside a lab's links, and the servers by which its routers are reached from there."""

import shutil
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.errors import TrimtabError
from trimtab.lab.agents import as_toml
from trimtab.lab.frr import LabRouter
from trimtab.lab.network import Lab
from trimtab.lab.sandbox import START_TIMEOUT, log_tail, namespace, run, wait_until
from trimtab.scenarios.addressing import router_id

MANAGER = "10.200.0.254"
_NAME = "_manager"  # of the manager's namespace and folder


class Management:
    """A machine for trimtab's remote mode, bridged to a port `mgmt` on every router. OSPF knows nothing of it."""

    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.folder = lab.sandbox.folder / _NAME
        self.config = self.folder / "trimtab.toml"
        self.log = self.folder / "trimtab.log"
        self.prefix = lab.sandbox.inside(_NAME)
        self.process: subprocess.Popen[bytes] | None = None
        self.folder.mkdir()
        self._wire()
        self._make_keys()

    def _wire(self) -> None:
        lab, sandbox = self.lab, self.lab.sandbox
        sandbox.add_namespace(_NAME)
        lines = [
            "link set lo up",
            "link add name br0 type bridge",
            "link set br0 up",
            f"address add {MANAGER}/24 dev br0",
        ]
        for name in lab.all_routers:
            lines += [
                f"link add name to-{name} type veth peer name mgmt netns {namespace(sandbox.folder, name)}",
                f"link set to-{name} master br0 up",
                f"route add {router_id(lab.scenario, name)} via {self.address(name)}",
            ]
        sandbox.batch(_NAME, lines)
        for name in lab.all_routers:
            sandbox.batch(name, [f"address add {self.address(name)}/24 dev mgmt", "link set mgmt up"])

    def _make_keys(self) -> None:
        """The manager's SSH key, and one host key for all routers, in both OpenSSH's and Dropbear's format."""
        for key in ("id", "host_key"):
            run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", str(self.folder / key)])
        host_key = self.folder / "host_key"
        run(["dropbearconvert", "openssh", "dropbear", str(host_key), str(self.folder / "dropbear_key")])
        addresses = ",".join(map(self.address, self.lab.all_routers))
        (self.folder / "known_hosts").write_text(f"{addresses} {(self.folder / 'host_key.pub').read_text()}")

    def address(self, router: str) -> str:
        """The router's address on the management network."""
        return f"10.200.0.{self.lab.scenario.routers.index(router) + 1}"

    def login(self, router: str, **ssh: Any) -> dict[str, Any]:
        """The router's [remote.NAME] table for the manager's config, with more keys for `ssh`."""
        return {"host": self.address(router), "ssh": {"key_file": "id", "known_hosts": "known_hosts", **ssh}}

    def cut_off(self, router: str, cut: bool = True) -> None:
        """Takes the router off the management network or, with `cut` false, puts it back."""
        bridging = ["nomaster"] if cut else ["master", "br0"]
        run([*self.prefix, "ip", "link", "set", f"to-{router}", *bridging])

    def start_openssh(self, name: str, *options: str) -> subprocess.Popen[bytes]:
        """Starts sshd on a router. `options` are lines of sshd_config, and take precedence over the lab's own."""
        router = self.lab.all_routers[name]
        (router.folder / "run/sshd").mkdir(mode=0o755, exist_ok=True)
        shutil.copy(self.folder / "id.pub", router.folder / "run/authorized_keys")
        shutil.copy(self.folder / "host_key", router.folder / "run")
        fixed = ("HostKey /run/host_key", "AuthorizedKeysFile /run/authorized_keys", "StrictModes no", "PrintMotd no")
        (router.folder / "run/sshd_config").write_text("\n".join([*options, *fixed, "PrintLastLog no", ""]))
        return self._serve(router, "sshd", "/usr/sbin/sshd -De -f /run/sshd_config", "-ltn", ":22 ")

    def start_dropbear(self, name: str) -> subprocess.Popen[bytes]:
        router = self.lab.all_routers[name]
        shutil.copy(self.folder / "dropbear_key", router.folder / "run")
        return self._serve(router, "dropbear", "dropbear -FEms -p 22 -r /run/dropbear_key -P /run/db", "-ltn", ":22 ")

    def start_snmpd(self, name: str, *lines: str) -> subprocess.Popen[bytes]:
        """Starts snmpd on a router, with these lines as its whole configuration."""
        router = self.lab.all_routers[name]
        (router.folder / "run/snmpd.conf").write_text("\n".join([*lines, ""]))
        command = "env MIBS= SNMP_PERSISTENT_DIR=/run/snmp snmpd -f -Le -C -c /run/snmpd.conf udp:161"
        return self._serve(router, "snmpd", command, "-lun", ":161 ")

    def _serve(self, router: LabRouter, name: str, command: str, sockets: str, port: str) -> subprocess.Popen[bytes]:
        """Runs a server on the router, and waits until `ss` with the flags `sockets` lists its `port`."""
        # Logins get a home of their own, so that none of the machine's keys or shell settings count.
        mount_home = "mount --bind /run/home ~root"
        (router.folder / "run/home/.ssh").mkdir(parents=True, exist_ok=True)
        shutil.copy(self.folder / "id.pub", router.folder / "run/home/.ssh/authorized_keys")
        log = router.folder / f"{name}.log"
        child = router.spawn(["sh", "-c", f"{mount_home} && exec {command}"], log)
        wait_until(
            lambda: child.poll() is not None or port in router.run("ss", sockets), START_TIMEOUT, f"{name} to listen"
        )
        if child.poll() is not None:
            raise TrimtabError(f"{name} did not start on {router.name}: {log_tail(log)}")
        return child

    def configure(self, config: Mapping[str, Any]) -> None:
        self.config.write_text(as_toml({"state_dir": "state", **config}))

    def command(self, *words: str) -> list[str]:
        """The words of a trimtab command that runs on the manager, with its config."""
        return [*self.prefix, sys.executable, "-m", "trimtab", *words, "--config", str(self.config)]

    def start(self) -> None:
        self.process = self.lab.sandbox.spawn(self.command("run"), self.log)

    def ask(self, command: str, router: str | None = None) -> Reply:
        """The manager's reply on its control socket. It is empty while the manager is still starting."""
        if self.process and self.process.poll() is not None:
            raise TrimtabError(f"the manager has exited: {log_tail(self.log)}")
        return ask_agent(self.folder / "state", command, router) or {}
