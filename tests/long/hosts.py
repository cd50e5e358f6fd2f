"""Hosts for Ansible to work on. Each has its own files and processes, and shares a lab namespace's network."""

import shlex
import shutil
from contextlib import suppress
from pathlib import Path

import networkx

from tests.support.openwrt import blocked_modules
from trimtab.lab.sandbox import namespace, run, wait_until

HERE = Path(__file__).parent

# Run in new mount and PID namespaces, with $R an empty folder; whatever it mounts goes when it ends.
_DEVICES = """
mount -t proc proc proc; mount -t sysfs -o ro sysfs sys; mount -t tmpfs -o mode=755 dev dev; mkdir dev/pts
for node in null zero full random urandom tty; do cp -a /dev/$node dev; done
mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts; ln -s pts/ptmx dev/ptmx
mkdir -p root/.ssh; cp $M/id.pub root/.ssh/authorized_keys
"""
_BIRD = """
if [ -d $FRR/run/bird ]; then
    mkdir -p run/bird; mount --bind $FRR/run/bird run/bird
    touch run/bird.conf; mount --bind $FRR/run/bird.conf run/bird.conf
fi
"""
_DEBIAN = f"""
mount -t tmpfs tmpfs $R; cd $R; mkdir upper work top
mount -t overlay -o lowerdir=/,upperdir=upper,workdir=work overlay top; cd top
mount -t tmpfs -o mode=700 tmpfs root; mount -t tmpfs -o mode=755 tmpfs run; mount -t tmpfs tmpfs tmp
{_DEVICES}
mount -t cgroup2 cgroup2 sys/fs/cgroup
if [ -d "$FRR" ]; then mkdir run/frr; mount --bind $FRR/run/frr run/frr; mount --bind $FRR/etc etc/frr; fi
{_BIRD}
# Nothing of the machine's own start-up is to run here.
rm -rf etc/systemd/system/* lib/systemd/system/*.wants lib/systemd/system-generators etc/fstab
cp $M/host_key run; mkdir run/sshd
cat >etc/systemd/system/lab.service <<END
[Unit]
Wants=systemd-journald.service
[Service]
ExecStart=/usr/sbin/sshd -D -f /dev/null -h /run/host_key -o "Subsystem sftp internal-sftp"
END
mkdir old; pivot_root . old; umount -l /old
exec env -i container=lab /lib/systemd/systemd --unit=lab.service --log-target=journal
"""
_OPENWRT = f"""
cd $R; mount --bind . .; cd $R
for folder in /usr/lib/*-linux-gnu* /usr/lib64 /usr/lib/python3.*; do
    mkdir -p .$folder; mount --bind -o ro $folder .$folder
done
mount --bind $FRR/run/frr run/frr
{_BIRD}
{_DEVICES}
cp $M/dropbear_key etc
exec env -i /usr/sbin/chroot . /bin/sh -c '/bin/dropbear -FEs -r /etc/dropbear_key & while :; do wait; sleep 1; done'
"""


class Host:
    def __init__(self, manager, name, script, cgroup=None):
        sandbox = manager.lab.sandbox
        self.manager, self.name = manager, name
        self.address = manager.address(name) if name in manager.lab.all_routers else "10.200.0.254"
        self.root.mkdir(exist_ok=True)
        join = f"echo $$ >{cgroup}/cgroup.procs; " if cgroup else ""
        places = f"R={self.root} M={manager.folder} FRR={sandbox.folder / name}"
        places = places if name in manager.lab.all_routers else places + "/none"
        inside = f"nsenter --net=/run/netns/{namespace(sandbox.folder, name)} unshare -fmpiuC --kill-child"
        self.log = sandbox.folder / f"{name}.host.log"
        command = f"{join}exec env {places} {inside} sh -ec {shlex.quote(script)}"
        self.process = sandbox.spawn(["sh", "-ec", command], self.log)
        space = ["ip", "netns", "exec", namespace(sandbox.folder, name)]
        wait_until(lambda: self.process.poll() is not None or ":22 " in run([*space, "ss", "-ltn"]), 30, "its SSH")
        assert self.process.poll() is None, self.log.read_text()

    @property
    def root(self):
        return root_of(self.manager, self.name)

    def run(self, command):
        options = ["-F", "/dev/null", "-i", self.manager.folder / "id"]
        options += ["-o", f"UserKnownHostsFile={self.manager.folder / 'known_hosts'}"]
        return run([*self.manager.prefix, "ssh", *map(str, options), f"root@{self.address}", command])


def root_of(manager, name):
    return manager.lab.sandbox.folder / f"{name}.host"


class DebianHost(Host):
    """A throwaway overlay of this machine's files, under a real systemd."""

    def __init__(self, manager, name):
        own = Path("/proc/self/cgroup").read_text().partition("0::/")[2].strip()
        top = run(["findmnt", "-nft", "cgroup2", "-o", "TARGET"]).strip()
        self.cgroup = Path(top, own, f"trimtab-{manager.lab.sandbox.folder.name}-{name}")
        self.cgroup.mkdir()
        super().__init__(manager, name, _DEBIAN, self.cgroup)

    def close(self):
        self.process.kill()
        wait_until(lambda: "populated 0" in (self.cgroup / "cgroup.events").read_text(), 20, "the host to end")
        for folder in [*sorted(self.cgroup.rglob("*/"), reverse=True), self.cgroup]:
            with suppress(NotADirectoryError):
                folder.rmdir()


class OpenWrtHost(Host):
    """busybox ash and dropbear, with no Python until its packages are installed, and then only what they hold."""

    def __init__(self, manager, name, packager="opkg"):
        root = root_of(manager, name)
        folders = "bin usr/bin usr/lib etc/rc.d etc/init.d run/frr var proc sys dev tmp root feed"
        for folder in folders.split():
            (root / folder).mkdir(parents=True)
        for folder in ("lib", "lib64"):
            (root / folder).symlink_to(f"usr/{folder}")
        (root / "var/run").symlink_to("../run")
        for program in ("busybox", "dropbear"):
            shutil.copy(shutil.which(program, path="/usr/bin:/usr/sbin:/bin"), root / "bin")
        for applet in set(run(["busybox", "--list"]).split()) - {"busybox"}:
            (root / "bin" / applet).symlink_to("busybox")
        for loader in Path("/usr/lib").glob("ld-linux*"):
            shutil.copy(loader, root / "usr/lib")
        (root / "etc/passwd").write_text("root::0:0::/root:/bin/sh\n")
        (root / "etc/group").write_text("root:x:0:\n")
        for source, target in (("rc.common", "etc/rc.common"), ("opkg", f"bin/{packager}")):
            Path(shutil.copy(HERE / "openwrt" / source, root / target)).chmod(0o755)
        shutil.copy("/usr/bin/python3", root / "feed/python3")
        site = root / "usr/lib/python3/dist-packages"
        shutil.copytree(Path(networkx.__file__).parent, site / "networkx", ignore=shutil.ignore_patterns("tests"))
        (site / "feeds.pth").write_text(f"import sys; sys.modules.update(dict.fromkeys({blocked_modules()}))\n")
        super().__init__(manager, name, _OPENWRT)

    def close(self):
        self.process.kill()
