"""Where one agent would look for the others."""

from collections.abc import Collection
from typing import Any

from trimtab.control.agent import Agent
from trimtab.ospf.graph import host_addresses
from trimtab.peers.in_process import InProcessPeers
from trimtab.peers.udp import UdpPeers


def directory_of(agent: Agent, known_areas: Collection[str]) -> dict[str, Any]:
    """The routers of its areas that are not known yet, and those that it has known to have an agent."""
    view, udp = agent.watch.view, agent.peers.udp if isinstance(agent.peers, InProcessPeers) else agent.peers
    areas = [area for key, area in (view.network.areas if view else {}).items() if key not in known_areas]
    listed = {area.id for area in areas}
    summaries = (lsa for lsa in (view.network.lsdb.summaries if view else ()) if lsa.area in listed)
    return {
        "areas": sorted(listed),
        "addresses": {router: area.address_of(router) or router for area in areas for router in area.routers},
        "controllers": udp.controllers(agent.clock.now()) if areas and isinstance(udp, UdpPeers) else {},
        "agents": dict(agent.fleet.roster),
        "out_of_reach": sorted({router for area in areas for router in area.lsas.keys() - area.router_set}),
        "borders": sorted({router for area in areas for router in area.routers if area.lsas[router].is_abr}),
        # Beyond a border router with no agent, a router's loopback address is usually its id.
        "guesses": sorted({lsa.target.removesuffix("/32") for lsa in summaries if lsa.target.endswith("/32")}),
        "source": next(
            (view.router_id for a in areas if view and view.router_id in host_addresses(a.lsas[view.router_id])), None
        ),
        "slowest_bps": min(
            (one.capacity for s in agent.snapshots.values() for one in s.own.links if one.capacity), default=0
        ),
    }
