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
from trimtab.config import parse_overrides
from trimtab.control.policy import load_policy
from trimtab.control.recording import VERSION, decision_as_json
from trimtab.control.snapshots import Json, lsdb_from_json, snapshot_from_json
from trimtab.daemon.control_socket import ask_agent
from trimtab.errors import InputError, TrimtabError, printable
from trimtab.ospf.graph import Network
from trimtab.peers.codec import decode_memory
from trimtab.strategies.base import Snapshot, Strategy
from trimtab.textfile import MIB, read_text

SIZE_LIMIT = 256 * MIB


def record(args: Namespace) -> None:
    try:
        deadline = time.monotonic() + units.parse_seconds(args.duration)
    except ValueError as error:
        raise InputError(f"--duration {printable(args.duration, 30)}: {error}") from None
    folder, count = config_from(args).file.state_dir, 0
    site_from(args)

    def ask(command: str) -> Json:
        if (reply := ask_agent(folder, command, args.router)) is None:
            raise TrimtabError(f"no agent is running with the state directory {folder}")
        return reply

    ask("status")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        with args.file.open("x") as file, suppress(KeyboardInterrupt):
            print(json.dumps(ask("record-start")["header"]), file=file)
            say(f"recording for {args.duration}, or until Ctrl-C")
            while time.monotonic() < deadline and file.tell() < 0.9 * SIZE_LIMIT:
                time.sleep(1)
                lines = ask("record-more")["lines"]
                file.write("".join(json.dumps(line, separators=(",", ":")) + "\n" for line in lines))
                file.flush()
                count += sum("snapshot" in line for line in lines)
    except OSError as error:
        raise InputError(f"{args.file}: {error.strerror}") from None
    ask("record-stop")
    print(f"recorded {count} polls in {args.file}")


def replay(args: Namespace) -> int:
    try:
        result = _replayed(args)
    except (ValueError, LookupError, TypeError, AttributeError, StopIteration, RecursionError) as error:
        raise InputError(f"{args.file}: not a recording, or a damaged one ({printable(repr(error), 80)})") from None
    if args.json:
        print_json(result)
    else:
        for row in result["proposals"]:
            when = units.format_clock(row["seconds"])
            print(f"{when:>8}  {row['link']} -> {row['cost']} [{row['reason']}] {row['text']}")
        verdict = f"{result['different']} decisions differ from" if result["different"] else "every decision is as in"
        print(f"{result['polls']} polls under {result['policy']}: {verdict} the recording")
    return int(bool(result["different"]) and not (args.policy or args.set))


def _replayed(args: Namespace) -> Json:
    lines = _lines(args.file)
    header = next(lines)
    if header["version"] != VERSION:
        raise InputError(f"{args.file} has format {printable(header['version'], 10)}, from a newer trimtab")
    policy = load_policy(args.policy or header["strategy"])
    if not args.policy:
        kind = type(policy.parameters)
        policy = replace(
            policy, name=printable(header["policy"]), parameters=settings.rebuild(kind, header["parameters"])
        )
    policy = policy.tuned(parse_overrides(args.set), "--set")
    strategies: dict[str, Strategy] = {}
    proposals: list[Json] = []
    polls = different = 0
    network = began = last = None
    for line in lines:
        if "lsdb" in line:
            network = Network(lsdb_from_json(line["lsdb"]))
            continue
        if network is None:
            raise ValueError("a snapshot comes before any LSDB")
        snapshot = snapshot_from_json(line["snapshot"], network)
        if (area := snapshot.area.id) not in strategies:
            strategies[area] = policy.new_strategy()
            strategies[area].recall(decode_memory(header["memory"].get(area, {})))
        if args.policy:
            snapshot = _under(snapshot, policy.strategy, strategies[area])
        decision = strategies[area].decide(snapshot)
        polls, different = polls + 1, different + (not _is_as_recorded(decision_as_json(decision), line["decision"]))
        began = snapshot.now if began is None else began
        for ask in [decision.request] if decision.request else decision.proposals[:1]:
            link = snapshot.name(
                next(k for k in snapshot.area.costs if k == (getattr(ask, "router", snapshot.own.router), ask.address))
            )
            if last != (last := (link, ask.cost, snapshot.area.digest)):
                proposals.append(
                    {
                        "seconds": snapshot.now - began,
                        "link": link,
                        "cost": ask.cost,
                        "reason": ask.reason,
                        "text": ask.text,
                    }
                )
    return {"policy": policy.name, "polls": polls, "different": different, "proposals": proposals}


def _is_as_recorded(found: Json, recorded: Json) -> bool:
    """An earlier release recorded fewer keys, in a decision and in its request and proposals."""

    def known(new: Any, old: Any) -> Any:
        return {key: new.get(key) for key in old} if new and old else new

    first = next(iter(recorded["proposals"]), None)
    proposals = [known(proposal, first) for proposal in found["proposals"]]
    found = {**found, "request": known(found["request"], recorded["request"]), "proposals": proposals}
    return bool(known(found, recorded) == recorded)


def _under(snapshot: Snapshot, name: str, strategy: Strategy) -> Snapshot:
    """As if every agent ran this strategy, and this one planned."""
    peers = {r: report._replace(strategy=name, can_plan=False, request=None) for r, report in snapshot.peers.items()}
    return Snapshot(
        snapshot.now, snapshot.area, snapshot.own._replace(strategy=name, can_plan=strategy.can_plan), peers
    )


def _lines(path: Path) -> Iterator[Any]:
    # A recorder that was killed may have left half a line at the end.
    return (json.loads(line) for line in io.StringIO(read_text(path, SIZE_LIMIT)) if line.strip() and line[-1] in "}\n")
