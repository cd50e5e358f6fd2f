"""Classes a topology's links as its agents would."""

from dataclasses import replace

from trimtab.ospf.graph import LinkId
from trimtab.peers.report import Mark
from trimtab.sim.flooding import flood, port_addresses
from trimtab.sim.references import routed
from trimtab.sim.topology import Topology
from trimtab.strategies.intent import Intent, Intents, Terms


def classed(topology: Topology) -> Topology:
    """With each port's `intent`."""
    ports, addresses = topology.ports, port_addresses(topology)
    networks = flood(topology, addresses, [port.cost for port in ports], [True] * len(ports), routed(topology))
    links = [LinkId(topology.router_ids[port.router], address) for port, address in zip(ports, addresses, strict=True)]
    by_link = dict(zip(links, ports, strict=True))
    found: dict[LinkId, Intent] = {}
    for area in (area for network in set(networks) for area in network.areas.values()):  # one for each area and island
        own = {link: by_link[link] for link in area.costs}
        terms = {link: Terms(port.cost, port.capacity, port.delay) for link, port in own.items()}
        found |= Intents(area, terms, [Mark(link, tag) for link, port in own.items() for tag in port.tags]).restricted
    return replace(topology, ports=[port._replace(intent=found.get(link)) for link, port in by_link.items()])
