"""The network that `routes`, `analyze` and `what-if` reason on: a saved LSDB, a topology file, or ospfd's own."""

from argparse import Namespace
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from trimtab.api.routing import depending_on_rfc1583
from trimtab.cli.common import site_from, warn
from trimtab.daemon.connect import open_router
from trimtab.ospf.graph import Network
from trimtab.ospf.naming import NO_ADDRESSES, Naming
from trimtab.ospf.saved import format_of, load_lsdb

_PREFIXES_NAMED = 4  # in a warning


class Source(NamedTuple):
    """A network, the names in it, and what its input left to be assumed."""

    network: Network
    naming: Naming
    warnings: list[str]


def network_and_host_of(args: Namespace) -> tuple[Network, str]:
    """From saved output, or else from the running ospfd, which also gives its host name. Warnings are printed."""
    network, host, warnings = _from_ospf(args, of_several=False)
    for warning in warnings:
        warn(warning)
    return network, host


def named_network_of(args: Namespace) -> Source:
    """As `network_and_host_of`, or from several routers' output, or from a topology file."""
    if kind := format_of(args.lsdb or ()):
        source = _from_topology(args.lsdb[0], kind)
    else:
        network, _, warnings = _from_ospf(args, of_several=True)
        naming = Naming(network.every_area.values())
        if naming.lacks_addresses:
            warnings = [*warnings, NO_ADDRESSES]
        source = Source(network, naming, warnings)
    for warning in source.warnings:
        warn(warning)
    return source


def _from_ospf(args: Namespace, *, of_several: bool) -> tuple[Network, str, list[str]]:
    """The network, the router's host name, and any warnings."""
    if args.lsdb:
        lsdb, warnings = load_lsdb(args.lsdb, of_several=of_several)
        return Network(lsdb), "", warnings
    site = site_from(args)
    router = open_router(site)
    with closing(router.transport):
        view = router.read(0.0)
    return view.network, site.options.name or view.config.hostname, []


def _from_topology(path: Path, kind: str) -> Source:
    from trimtab.sim.topology_file import as_lsdb, read_topology  # the OpenWrt bundle has no simulator

    topology, warnings = read_topology(path, kind, with_capacities=False)
    uses = Counter(topology.routers)
    names = [name if uses[name] == 1 else f"{name}#{number}" for number, name in enumerate(topology.routers)]
    network = Network(as_lsdb(topology))
    return Source(network, Naming(network.areas.values(), dict(zip(topology.router_ids, names, strict=True))), warnings)


def warn_of_rfc1583(*networks: Network) -> None:
    """Warns if the router's setting is unknown, and a route in one of these networks depends on it."""
    differing = dict.fromkeys(prefix for network in networks for prefix in depending_on_rfc1583(network))
    if differing:
        warn(
            f"the LSDB cannot tell whether the router has 'compatible rfc1583', which would change the route to "
            f"{', '.join(list(differing)[:_PREFIXES_NAMED])}; it is taken to be off. Give --rfc1583 or --no-rfc1583"
        )
