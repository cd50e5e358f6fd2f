"""Studies of generated networks, and of what a simulated agent knows."""

from trimtab.api.source import Source, drawn_source, live_survey
from trimtab.ospf.domain import joined_lsdb
from trimtab.ospf.graph import Network
from trimtab.planning.answers import Answers
from trimtab.planning.study import of_demands, of_snapshot


def for_demands(topology, demand):
    """The source, and the answers about it."""
    source = drawn_source(topology)
    return source, Answers(source.survey, of_demands(source.survey, topology.router_ids, demand), lambda _: None)


def for_agent(agent, whole=False):
    snapshot, network = agent.snapshots["0.0.0.0"], agent.watch.view.network
    if whole:
        snapshot = snapshot.whole
        network = Network(joined_lsdb(network.lsdb, (area.lsdb for area in snapshot.domain.parts.values())))
    survey = live_survey(network, [snapshot])
    return Source(survey), Answers(survey, of_snapshot(survey, snapshot), lambda _: None)
