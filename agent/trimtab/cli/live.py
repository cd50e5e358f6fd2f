"""What a running agent knows, for the commands that reason on it."""

import time
from argparse import Namespace
from pathlib import Path

from trimtab.cli.common import config_from, say
from trimtab.control.snapshots import lsdb_from_json, snapshot_from_json
from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.errors import InputError, TrimtabError
from trimtab.ospf.graph import Network
from trimtab.strategies.base import Snapshot

_GATHERING_POLLS = 40  # an area of a thousand routers takes about 22


def live_snapshots(args: Namespace, instead: str) -> tuple[Network, list[Snapshot]]:
    """One for each area. `instead` is the flag that does without an agent."""
    config = config_from(args)
    # Any of a controller's routers knows the whole of its areas.
    reply = _whole_reply(config.file.state_dir, args.router or next(iter(config.remotes), None), config.poll)
    if reply is None:
        raise InputError(f"no agent is running with the state directory {config.file.state_dir}; or give {instead}")
    if not reply["snapshots"]:
        raise TrimtabError("the agent has not polled the router yet; see 'trimtab status'")
    network = Network(lsdb_from_json(reply["lsdb"]))
    return network, [snapshot_from_json(stored, network) for stored in reply["snapshots"]]


def _whole_reply(state_dir: Path, router: str | None, poll: float) -> Reply | None:
    """In a large area the agent fetches the far routers' reports only when it is asked for them."""
    reply = None
    for waited in range(_GATHERING_POLLS):
        reply = ask_agent(state_dir, "snapshot", router)
        if not reply or not any(stored.get("partial") for stored in reply["snapshots"]):
            return reply
        if not waited:
            say("trimtab: fetching the reports of the whole area")
        time.sleep(poll)
    say("trimtab: warning: some routers have not been asked yet, so their loads are unknown")
    return reply
