"""Finds the interface that a VLAN or a tunnel runs over."""

import socket
import struct
from collections.abc import Mapping
from contextlib import suppress

from trimtab.measure.linux.netlink import Netlink, attribute, attributes, string

# These numbers are those of linux/if_link.h, if_tunnel.h and rtnetlink.h.
_IFLA_LINK, _IFLA_LINKINFO, _IFLA_LINK_NETNSID = 5, 18, 37
_INFO_KIND, _INFO_DATA = 1, 2
_GET_ROUTE, _RTA_DST, _RTA_OIF = 26, 1, 4
_ROUTE = struct.Struct("=8BI")  # a struct rtmsg, which begins with the family and the prefix length
_STACKED = ("vlan", "macvlan", "ipvlan", "macsec", "dsa")
# By kind: the attributes that hold the interface that it is bound to, and its remote address.
_TUNNEL_ATTRIBUTES = {"vxlan": (3, 2), "geneve": (0, 2), "gre": (1, 7), "gretap": (1, 7), "ipip": (1, 3), "sit": (1, 3)}


def lower_index(link: Mapping[int, bytes], netlink: Netlink) -> int:
    """The index of the interface under a link, from the link's netlink attributes.

    It is 0 if there is none, or if the kernel does not say, as for WireGuard.
    """
    info = attributes(link.get(_IFLA_LINKINFO, b""))
    kind = string(info.get(_INFO_KIND, b""))
    if _IFLA_LINK_NETNSID in link:  # whatever it runs over is in another namespace
        return 0
    if kind in _STACKED:
        return _number(link.get(_IFLA_LINK))
    if kind not in _TUNNEL_ATTRIBUTES:
        return 0
    data = attributes(info.get(_INFO_DATA, b""))
    bound_key, remote_key = _TUNNEL_ATTRIBUTES[kind]
    if bound_index := _number(data.get(bound_key)):
        return bound_index
    remote = data.get(remote_key, b"")
    if not any(remote):  # absent, or 0.0.0.0
        return 0
    return _route_to(remote, netlink)


def _number(value: bytes | None) -> int:
    return int(struct.unpack_from("=I", value)[0]) if value else 0


def _route_to(address: bytes, netlink: Netlink) -> int:
    """The index of the interface by which the kernel would send to an IPv4 `address`, or 0."""
    request = _ROUTE.pack(socket.AF_INET, 32, 0, 0, 0, 0, 0, 0, 0) + attribute(_RTA_DST, address)
    with suppress(OSError):  # no route just now
        for body in netlink.get(_GET_ROUTE, request):
            return _number(attributes(body, _ROUTE.size).get(_RTA_OIF))
    return 0
