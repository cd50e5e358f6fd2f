"""Finds what keeps this user from a vty socket."""

import grp
import os
import stat
from pathlib import Path


def access_fix(socket: Path) -> str:
    """Says what to change so that this user may use the socket.

    The socket belongs to the vty group, but some packages let only the daemon's own group into its folder.
    """
    socket = Path(os.path.realpath(socket))
    for folder in reversed(socket.parents):
        if not os.access(folder, os.X_OK):
            return _fix(folder, stat.S_IXGRP, "enter")
    if os.path.exists(socket) and not os.access(socket, os.W_OK):
        return _fix(socket, stat.S_IWGRP, "use")
    return f"the modes of {socket} allow this user, so look for a refusal by SELinux or AppArmor"


def _fix(path: Path, group_bit: int, verb: str) -> str:
    info = path.stat()
    try:
        group = grp.getgrgid(info.st_gid).gr_name
    except KeyError:
        group = str(info.st_gid)
    cause = f"this user may not {verb} {path} (mode {stat.S_IMODE(info.st_mode):04o}, group {group})"
    if info.st_mode & group_bit:
        return f"{cause}; add the agent's user to that group: usermod -aG {group} USER"
    return f"{cause}; change its mode so that the agent's group may"
