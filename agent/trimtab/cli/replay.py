"""`trimtab record` and `trimtab replay`. A recording is JSON lines: a header, then LSDBs and snapshots as they came."""

import io
import json
import signal
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from trimtab import settings, units
from trimtab.cli.common import config_from, print_json, say, site_from
from trimtab.cli.decisions import is_as_recorded
from trimtab.config import parse_overrides
from trimtab.control.policy import Policy, load_policy
from trimtab.control.recording import VERSION, decision_as_json
from trimtab.control.snapshots import Json, snapshot_from_json
from trimtab.daemon.control_socket import ask_agent
from trimtab.errors import InputError, TrimtabError, printable
from trimtab.observe.link_ids import id_and_interface
from trimtab.ospf.graph import LinkId, Network
from trimtab.peers.codec import decode_memory
from trimtab.peers.lsdb_codec import lsdb_from_json
from trimtab.strategies.base import Decision, Snapshot, Strategy
from trimtab.textfile import MIB, read_text

SIZE_LIMIT = 256 * MIB  # of a recording, which a replay reads into memory whole

_RECORD_UP_TO = 0.9 * SIZE_LIMIT  # leaves room for the last batch of lines
_COLLECT_EVERY = 1.0  # seconds


def record(args: Namespace) -> None:
    try:
        deadline = time.monotonic() + units.parse_seconds(args.duration)
    except ValueError as error:
        raise InputError(f"--duration {printable(args.duration, 30)}: {error}") from None
    folder = config_from(args).file.state_dir
    site_from(args)  # refuses a controller's config without --router

    def ask(command: str) -> Json:
        reply = ask_agent(folder, command, args.router)
        if reply is None:
            raise TrimtabError(f"no agent is running with the state directory {folder}")
        return reply

    ask("status")  # so that no file is created if there is no agent
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    polls = 0
    try:
        with args.file.open("x") as file, suppress(KeyboardInterrupt):
            print(json.dumps(ask("record-start")["header"]), file=file)
            say(f"recording for {args.duration}, or until Ctrl-C")
            while time.monotonic() < deadline and file.tell() < _RECORD_UP_TO:
                time.sleep(_COLLECT_EVERY)
                lines = ask("record-more")["lines"]
                file.write("".join(json.dumps(line, separators=(",", ":")) + "\n" for line in lines))
                file.flush()
                polls += sum("snapshot" in line for line in lines)
    except OSError as error:
        raise InputError(f"{args.file}: {error.strerror}") from None
    ask("record-stop")
    print(f"recorded {polls} polls in {args.file}")


def replay(args: Namespace) -> int:
    try:
        result = _replayed(args)
    except (ValueError, LookupError, TypeError, AttributeError, StopIteration, RecursionError) as error:
        raise InputError(f"{args.file}: not a recording, or a damaged one ({printable(repr(error), 80)})") from None
    if args.json:
        print_json(result)
    else:
        _print(result)
    is_recorded_policy = not args.policy and not args.set
    return 1 if result["different"] and is_recorded_policy else 0


def _print(result: Json) -> None:
    for row in result["proposals"]:
        when = units.format_clock(row["seconds"])
        print(f"{when:>8}  {row['name']} -> {row['cost']} [{row['reason']}] {row['text']}")
    verdict = f"{result['different']} decisions differ from" if result["different"] else "every decision is as in"
    print(f"{result['polls']} polls under {result['policy']}: {verdict} the recording")


def _replayed(args: Namespace) -> Json:
    lines = _lines(args.file)
    header = next(lines)
    if header["version"] != VERSION:
        raise InputError(f"{args.file} has format {printable(header['version'], 10)}, from a newer trimtab")
    policy = _policy(args, header)
    strategies: dict[str, Strategy] = {}  # by area
    proposals = _ProposalLog()
    polls = different = 0
    for snapshot, recorded in _polls(lines):
        area = snapshot.area.id
        if area not in strategies:
            strategies[area] = policy.new_strategy()
            strategies[area].recall(decode_memory(header["memory"].get(area, {})))
        if args.policy:
            snapshot = _under(snapshot, policy.strategy, strategies[area])
        decision = strategies[area].decide(snapshot)
        polls += 1
        if not is_as_recorded(decision_as_json(decision), recorded):
            different += 1
        proposals.add(snapshot, decision)
    return {"policy": policy.name, "polls": polls, "different": different, "proposals": proposals.rows}


def _policy(args: Namespace, header: Json) -> Policy:
    """The one that --policy names, or else the recorded one with its recorded parameters."""
    policy = load_policy(args.policy or header["strategy"])
    if not args.policy:
        parameters = settings.rebuild(type(policy.parameters), header["parameters"])
        policy = replace(policy, name=printable(header["policy"]), parameters=parameters)
    return policy.tuned(parse_overrides(args.set), "--set")


def _polls(lines: Iterator[Any]) -> Iterator[tuple[Snapshot, Json]]:
    """Each snapshot, with the decision that was recorded for it."""
    network = None
    for line in lines:
        if "lsdb" in line:
            network = Network(lsdb_from_json(line["lsdb"]))
        elif network is None:
            raise ValueError("a snapshot comes before any LSDB")
        else:
            yield snapshot_from_json(line["snapshot"], network), line["decision"]


class _ProposalLog:
    """The most urgent cost of each decision. One that is repeated under the same routing is listed once."""

    def __init__(self) -> None:
        self.rows: list[Json] = []
        self._began: float | None = None
        self._last: tuple[LinkId, int, str] | None = None

    def add(self, snapshot: Snapshot, decision: Decision) -> None:
        if self._began is None:
            self._began = snapshot.now
        wanted = decision.request or next(iter(decision.proposals), None)
        if wanted is None:
            return
        owner = decision.request.router if decision.request else snapshot.own.router
        link = LinkId(owner, wanted.address)
        if link not in snapshot.area.costs:
            raise KeyError(link)
        if self._last == (link, wanted.cost, snapshot.area.digest):
            return
        self._last = (link, wanted.cost, snapshot.area.digest)
        self.rows.append(
            {
                "seconds": snapshot.now - self._began,
                "link": id_and_interface(snapshot, link),
                "name": snapshot.name(link),
                "cost": wanted.cost,
                "reason": wanted.reason,
                "text": wanted.text,
            }
        )


def _under(snapshot: Snapshot, name: str, strategy: Strategy) -> Snapshot:
    """The snapshot as if every agent ran this strategy, and this one planned."""
    own = snapshot.own._replace(strategy=name, abilities=snapshot.own.abilities._replace(can_plan=strategy.can_plan))
    peers = {
        router: report._replace(
            strategy=name,
            abilities=report.abilities._replace(can_plan=False),
            planning=report.planning._replace(request=None),
        )
        for router, report in snapshot.peers.items()
    }
    return Snapshot(snapshot.now, snapshot.area, own, peers)


def _lines(path: Path) -> Iterator[Any]:
    # A recorder that was killed may have left half a line at the end.
    return (json.loads(line) for line in io.StringIO(read_text(path, SIZE_LIMIT)) if line.strip() and line[-1] in "}\n")
