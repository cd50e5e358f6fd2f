"""Tells whether flow offload is on, without spawning anything."""

import socket
import struct
from contextlib import closing, suppress
from pathlib import Path

from trimtab.measure.linux.netlink import Netlink

_NETFILTER = 12  # NETLINK_NETFILTER
_GET_FLOWTABLE = 10 << 8 | 23  # NFNL_SUBSYS_NFTABLES and NFT_MSG_GETFLOWTABLE
_NFTABLES_MODULE, _IPTABLES_MODULE = "nft_flow_offload", "xt_FLOWOFFLOAD"


def is_offloading() -> bool:
    """Whether nftables or iptables offloads flows here.

    Listing flowtables needs CAP_NET_ADMIN. Without it, a rule in any network namespace of this machine counts.
    """
    try:
        with closing(Netlink(_NETFILTER)) as netlink:
            has_flowtable = bool(list(netlink.dump(_GET_FLOWTABLE, struct.pack("=Bxxx", socket.AF_UNSPEC))))
    except OSError:
        has_flowtable = _is_used(_NFTABLES_MODULE)
    return has_flowtable or _is_used(_IPTABLES_MODULE)


def _is_used(module: str) -> bool:
    """Whether anything holds a reference to a kernel module, as each rule that offloads does."""
    with suppress(OSError, ValueError):
        return int(Path("/sys/module", module, "refcnt").read_text()) > 0
    return False
