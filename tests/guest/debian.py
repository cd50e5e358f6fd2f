"""Debian 12 on x86-64, with its own kernel, systemd, FRR and Docker."""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.guest.images import load_images
from tests.guest.machine import ADDRESS, BOOT_SECONDS, Machine
from tests.support.openwrt import ROOT
from trimtab.lab.sandbox import run

FILES = ROOT / ".roots/guest"
_NETWORK_UNIT = """[Unit]
Before=network.target frr.service ssh.service
Wants=systemd-udev-settle.service
After=systemd-udev-settle.service
[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=/bin/sh -e /etc/lab-network
"""
# The emulated processor is slow enough for watchfrr to give up on FRR's start, which leaves ospfd with no config.
_DAEMONS = 'ospfd=yes\nvtysh_enable=yes\nwatchfrr_options="--restart-timeout=120"\n'


class DebianGuest(Machine):
    """Its disk is made afresh in `folder`."""

    def __init__(self, lab, folder):
        super().__init__(lab)
        self.folder = folder
        run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", str(folder / "id")])
        (folder / "known_hosts").write_text(f"{ADDRESS} {(FILES / 'etc/ssh/ssh_host_ed25519_key.pub').read_text()}")
        self._options = ["-F", "/dev/null", "-i", f"{folder}/id", "-o", f"UserKnownHostsFile={folder}/known_hosts"]
        self._make_disk()
        self.power_on()

    def _make_disk(self):
        root = self.folder / "root"
        subprocess.run(["cp", "-a", FILES, root], check=True)
        load_images(root, self.folder)
        units = root / "etc/systemd/system"
        for pattern in ("*/docker.*", "*/containerd.*", "timers.target.wants/*"):
            for link in units.glob(pattern):
                link.unlink()
        (units / "lab-network.service").write_text(_NETWORK_UNIT)
        (units / "multi-user.target.wants/lab-network.service").symlink_to("../lab-network.service")
        (root / "root/.ssh").mkdir(exist_ok=True)
        for path, text in {
            "root/.ssh/authorized_keys": (self.folder / "id.pub").read_text(),
            "etc/lab-network": self.network_script(),
            "etc/frr/frr.conf": self.frr_config(),
            "etc/frr/daemons": _DAEMONS,
            "etc/hostname": "D\n",
            "etc/hosts": "127.0.0.1 localhost D\n",
            "etc/resolv.conf": "",
        }.items():
            (root / path).write_text(text)
        subprocess.run(
            ["mke2fs", "-q", "-t", "ext4", "-d", root, self.folder / "disk", "6G"],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        subprocess.run(["rm", "-r", "--one-file-system", root], check=True)

    def power_on(self, cpu="Nehalem"):
        (kernel,), (initrd,) = (FILES.glob(f"boot/{name}-*") for name in ("vmlinuz", "initrd.img"))
        self.start(
            *("qemu-system-x86_64", "-cpu", cpu, "-m", "2048", "-kernel", kernel, "-initrd", initrd),
            # Isolating the kernel's page tables is very slow under emulation.
            *("-append", "root=/dev/vda rw console=ttyS0 net.ifnames=0 quiet mitigations=off"),
            *("-drive", f"file={self.folder}/disk,format=raw,if=virtio,cache=unsafe"),
        )

    def power_off(self):
        self.attempt("systemctl poweroff")
        self.process.wait(BOOT_SECONDS)

    def close(self):
        self.process.kill()
        self.process.wait()
        (self.folder / "disk").unlink()

    def login(self, command="sh"):
        patience = ["-o", "ConnectTimeout=20", "-o", "ServerAliveInterval=10", "-o", "BatchMode=yes"]
        shared = ["-o", "ControlMaster=auto", "-o", f"ControlPath={self.lab.sandbox.folder}/ssh"]
        return ["ssh", *self._options, *patience, *shared, "-o", "ControlPersist=60", f"root@{ADDRESS}", command]

    def feed(self, command, file):
        with open(file, "rb") as stream:
            subprocess.run([*self.prefix, *self.login(command)], stdin=stream, check=True, timeout=1200)

    def play(self, playbook, *, fails=False, **variables):
        """All that Ansible said."""
        host = {
            "ansible_host": ADDRESS,
            "ansible_user": "root",
            "ansible_python_interpreter": "/usr/bin/python3",
            "ansible_ssh_common_args": " ".join(self._options),
            "ansible_timeout": 60,
            "trimtab_dist": str(ROOT / "dist"),
            "trimtab_offline": True,
            "trimtab_config": {"http": {"listen": f"{ADDRESS}:9734"}},
        }
        (self.folder / "inventory.json").write_text(json.dumps({"trimtab_systemd": {"hosts": {"D": host}}}))
        command = [Path(sys.executable).with_name("ansible-playbook"), "-i", self.folder / "inventory.json", playbook]
        done = subprocess.run(
            [*self.prefix, *command, "-e", json.dumps(variables)],
            cwd=ROOT / "deploy/ansible",
            env={**os.environ, "LC_ALL": "C.UTF-8", "ANSIBLE_HOME": str(self.folder / "ansible")},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=1800,
        )
        assert bool(done.returncode) == fails, done.stdout[-4000:] + done.stderr[-2000:]
        return done.stdout

    def check(self, user="root"):
        """The findings of `trimtab check` that are not ok, by check."""
        findings = json.loads(self.attempt(f"runuser -u {user} -- trimtab check --json").stdout)["findings"]
        return {finding["check"]: finding for finding in findings if finding["level"] != "ok"}

    def pid(self):
        return int(self.run("systemctl show -p MainPID --value trimtab"))
