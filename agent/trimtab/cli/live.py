"""What a running agent knows, for the commands that reason on it."""

from argparse import Namespace

from trimtab.cli.common import config_from
from trimtab.control.snapshots import lsdb_from_json, snapshot_from_json
from trimtab.daemon.control_socket import ask_agent
from trimtab.errors import InputError, TrimtabError
from trimtab.ospf.graph import Network
from trimtab.strategies.base import Snapshot


def live_snapshots(args: Namespace, instead: str) -> tuple[Network, list[Snapshot]]:
    """One for each area. `instead` is the flag that does without an agent."""
    config = config_from(args)
    # Any of a controller's routers knows the whole of its areas.
    reply = ask_agent(config.file.state_dir, "snapshot", args.router or next(iter(config.remotes), None))
    if reply is None:
        raise InputError(f"no agent is running with the state directory {config.file.state_dir}; or give {instead}")
    if not reply["snapshots"]:
        raise TrimtabError("the agent has not polled the router yet; see 'trimtab status'")
    network = Network(lsdb_from_json(reply["lsdb"])._replace(rfc1583=reply["lsdb"].get("rfc1583")))
    return network, [snapshot_from_json(stored, network) for stored in reply["snapshots"]]
