"""Makes a snapshot of a large area smaller by folding its dead-end trees into the routers that they hang on."""

from collections.abc import Collection
from dataclasses import replace

from trimtab.ospf.dead_ends import foldable_nodes
from trimtab.ospf.graph import Area, LinkId, Network
from trimtab.ospf.suppose import supposed
from trimtab.peers.report import Report
from trimtab.strategies.base import Snapshot


def without_dead_ends(snapshot: Snapshot, network: Network, kept: Collection[LinkId]) -> Snapshot:
    """`network` is the one that the snapshot's area is part of. The `kept` links stay, and so does this router."""
    area = snapshot.area
    own_links = [link for link in area.costs if link.router == snapshot.own.router]
    folded = foldable_nodes(area, frozenset([*kept, *own_links]))
    core = Network(supposed(network, {}, (), folded)._replace(summaries=network.lsdb.summaries)).areas[area.id]
    peers = {
        router: _with_trees_as_edge(report, area, core)
        for router, report in snapshot.peers.items()
        if router not in folded
    }
    return replace(snapshot, area=core, own=_with_trees_as_edge(snapshot.own, area, core), peers=peers)


def _with_trees_as_edge(report: Report, area: Area, core: Area) -> Report:
    """The traffic on a link to a folded tree now enters and leaves the area at this router."""
    in_core, to_trees = [], []
    for item in report.links:
        link = LinkId(report.router, item.address)
        if link in area.costs and link not in core.costs:
            to_trees.append(item)
        else:
            in_core.append(item)
    if report.digest == area.digest:
        report = report._replace(digest=core.digest)
    edge = report.edge._replace(
        entering=report.edge.entering + sum(item.received for item in to_trees),
        leaving=report.edge.leaving + sum(item.recent for item in to_trees),
    )
    return report._replace(links=tuple(in_core), edge=edge)
