"""How a link is identified in JSON, where programs match the value and a host name must not change it."""

from trimtab.ospf.graph import LinkId
from trimtab.strategies.base import Snapshot


def interface_name(snapshot: Snapshot, link: LinkId) -> str:
    """Its address, if its router does not report."""
    return snapshot.name(link).removeprefix(f"{snapshot.router_name(link.router)} ")


def id_and_interface(snapshot: Snapshot, link: LinkId) -> str:
    """As in "10.255.0.7 to-A"."""
    return f"{link.router} {interface_name(snapshot, link)}"
