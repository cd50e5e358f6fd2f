"""Tells that this router's firewall rules have changed, without spawning anything."""

import socket
import struct
from contextlib import closing, suppress
from pathlib import Path

from trimtab.measure.firewall import CONNTRACK_SYSCTLS
from trimtab.measure.linux.netlink import Netlink, attributes

# These numbers are those of linux/netlink.h and linux/netfilter/nf_tables.h.
_NETFILTER = 12
_GET_GENERATION = 10 << 8 | 16
_GENERATION_ID = 1
_REQUEST = struct.pack("=Bxxx", socket.AF_UNSPEC)


def ruleset_revision() -> object:
    """A value that changes with nftables' rules, or None while no connection is tracked.

    Legacy iptables has no such number, and nftables tells its own only to a process with CAP_NET_ADMIN.
    """
    try:
        if not int(Path(f"{CONNTRACK_SYSCTLS}count").read_text()):
            return None
    except FileNotFoundError:  # conntrack is not loaded
        return None
    with suppress(OSError), closing(Netlink(_NETFILTER)) as netlink:
        return [attributes(body, len(_REQUEST)).get(_GENERATION_ID) for body in netlink.get(_GET_GENERATION, _REQUEST)]
    return []
