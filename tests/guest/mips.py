"""Debian 12's kernel, Python and FRR on a 32-bit little-endian MIPS board, with busybox and no other start-up."""

import shutil
import subprocess
from pathlib import Path

import networkx

from tests.guest.machine import ADDRESS, Machine
from tests.support.openwrt import ROOT
from trimtab.lab.sandbox import run

FILES = ROOT / ".roots/mipsel"
_MODULES = ("virtio_pci", "virtio_blk", "virtio_net", "virtio-rng", "crc32c_generic", "ext4", "sch_cake")
_EARLY_INIT = """#!/busybox sh
for module in /modules/*; do /busybox insmod $module; done
/busybox mkdir -p /dev /disk; /busybox mount -t devtmpfs dev /dev; /busybox mount -t ext4 /dev/vda /disk
exec /busybox switch_root /disk /init
"""
_INIT = """#!/bin/sh
export PATH=/usr/sbin:/usr/bin:/busybox
busybox mkdir /busybox; /bin/busybox --install -s /busybox
mount -t proc proc /proc; mount -t sysfs sysfs /sys; mount -t devtmpfs dev /dev
{network}
echo 1 >/proc/sys/net/ipv4/fib_multipath_hash_policy
syslogd -O /var/log/messages
install -d -o frr -g frr /run/frr
/usr/lib/frr/zebra -d -P 0; /usr/lib/frr/ospfd -d -P 0; vtysh -b
exec nc -ll -p 23 -e /bin/sh
"""


class MipsGuest(Machine):
    """It serves a shell on the management link. `files` are more contents for its disk, by path."""

    def __init__(self, lab, folder, files):
        super().__init__(lab)
        root = folder / "root"
        subprocess.run(["cp", "-a", FILES, root], check=True)
        (kernel,) = FILES.glob("boot/vmlinuz-*")
        _make_initrd(root, kernel.name.removeprefix("vmlinuz-"), folder)
        # Debian 12's networkx is older than OpenWrt's.
        shutil.copytree(Path(networkx.__file__).parent, root / "usr/lib/python3/dist-packages/networkx")
        own = {
            "init": _INIT.format(network=self.network_script()),
            "etc/passwd": "root:x:0:0::/root:/bin/sh\nfrr:x:100:100::/:/bin/false\n",
            "etc/group": "root:x:0:\nfrr:x:100:\nfrrvty:x:101:frr\n",
            "etc/pam.d/frr": "auth sufficient pam_rootok.so\naccount sufficient pam_rootok.so\n",
            "etc/pam.d/other": "",
            "etc/frr/frr.conf": self.frr_config(),
        }
        for path, data in {**own, **files}.items():
            (root / path).parent.mkdir(exist_ok=True)
            (root / path).write_bytes(data.encode() if isinstance(data, str) else data)
            (root / path).chmod(0o755)
        run(["mke2fs", "-q", "-t", "ext4", "-d", str(root), str(folder / "disk"), "1G"])
        shutil.rmtree(root)
        self.start(
            *("qemu-system-mipsel", "-M", "malta", "-cpu", "24Kf", "-m", "256", "-kernel", kernel),
            *("-initrd", folder / "initrd", "-append", "console=ttyS0 net.ifnames=0 quiet"),
            *("-drive", f"file={folder}/disk,format=raw,if=virtio,cache=unsafe"),
        )

    def login(self):
        return ["busybox", "nc", "-w", "5", ADDRESS, "23"]

    def attempt(self, script, seconds=600):
        """nc carries no exit status, so the shell prints it."""
        done = super().attempt(f"({script}\n) </dev/null 2>&1; printf '\\n%s' $?; exit", seconds)
        done.stdout, _, status = done.stdout.rpartition("\n")
        done.returncode = int(status) if status.isdigit() else 255
        return done


def _make_initrd(root, version, folder):
    """The modules are numbered in the order in which they must be loaded."""
    early = folder / "early"
    (early / "modules").mkdir(parents=True)
    run(["depmod", "-b", str(root), version])
    lines = run(["modprobe", "-d", str(root), "-S", version, "--show-depends", "-a", *_MODULES]).splitlines()
    for number, path in enumerate(dict.fromkeys(line.split()[1] for line in lines if line.startswith("insmod"))):
        shutil.copy(path, early / f"modules/{number:02}.ko")
    shutil.rmtree(root / "lib/modules")
    shutil.copy(root / "bin/busybox", early)
    (early / "init").write_text(_EARLY_INIT)
    (early / "init").chmod(0o755)
    subprocess.run("find . | busybox cpio -o -H newc >../initrd", shell=True, cwd=early, check=True)
