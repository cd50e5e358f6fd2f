"""What a running agent knows, for the commands that reason on it."""

import math
import time
from argparse import Namespace
from pathlib import Path

from trimtab.cli.common import config_from, say, warn
from trimtab.control.snapshots import snapshot_from_json
from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.errors import InputError, TrimtabError
from trimtab.ospf.domain import joined_lsdb
from trimtab.ospf.graph import Network
from trimtab.peers.interest import planning_period, stands_for
from trimtab.peers.lsdb_codec import lsdb_from_json
from trimtab.strategies.base import Snapshot
from trimtab.strategies.whole import Whole

_LEAST_GATHERING_POLLS = 40  # leaves time for lost requests in a small area; the wait ends as soon as all have come


def live_snapshots(args: Namespace, instead: str) -> tuple[Network, list[Snapshot]]:
    """One for the areas that the agent sees as a whole, and one for each of the rest.

    `instead` is the flag that does without an agent.
    """
    config = config_from(args)
    # Any of a controller's routers knows the whole of its areas.
    router = args.router or next(iter(config.remotes), None)
    reply = _whole_reply(config.file.state_dir, router, config.poll)
    if reply is None:
        raise no_agent(args, instead)
    if not reply["snapshots"]:
        raise TrimtabError("the agent has not polled the router yet; see 'trimtab status'")
    network = Network(lsdb_from_json(reply["lsdb"]))
    snapshots = [snapshot_from_json(stored, network) for stored in reply["snapshots"]]
    whole = next((snapshot.whole for snapshot in snapshots if snapshot.whole), None)
    if not isinstance(whole, Whole):
        return network, snapshots
    network = Network(joined_lsdb(network.lsdb, (area.lsdb for area in whole.domain.parts.values())))
    return network, [whole, *(snapshot for snapshot in snapshots if not snapshot.whole)]


def no_agent(args: Namespace, instead: str) -> InputError:
    state_dir = config_from(args).file.state_dir
    return InputError(f"no agent is running with the state directory {state_dir}; or give {instead}")


def _whole_reply(state_dir: Path, router: str | None, poll: float) -> Reply | None:
    """In a large area the agent fetches the far routers' reports only when it is asked for them."""
    reply = ask_agent(state_dir, "snapshot", router)
    if not reply or not _is_partial(reply):
        return reply
    say("trimtab: fetching the reports of the whole area")
    for _ in range(_gathering_polls(poll, len(reply["lsdb"]["routers"]))):
        time.sleep(poll)
        reply = ask_agent(state_dir, "snapshot", router)
        if not reply or not _is_partial(reply):
            return reply
    warn("some routers have not been asked yet, so their loads are unknown")
    return reply


def _is_partial(reply: Reply) -> bool:
    return bool(reply.get("visiting")) or any(stored.get("partial") for stored in reply["snapshots"])


def _gathering_polls(poll: float, routers: int) -> int:
    """Asking every router takes about one planning period. Then the last one gets as long as its report would stand."""
    period = planning_period(poll, routers)
    return max(_LEAST_GATHERING_POLLS, math.ceil((period + stands_for(period, poll)) / poll))
