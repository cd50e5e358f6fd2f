"""The commands with `--all`, and `trimtab forget`."""

import time
from argparse import Namespace
from collections.abc import Callable, Mapping

from trimtab.cli.check import print_finding
from trimtab.cli.common import check_report_path, config_from, print_json, say, timestamp, warn
from trimtab.cli.operate import outcome_lines
from trimtab.cli.report import period_seconds, publish
from trimtab.cli.status_text import print_status
from trimtab.cli.sweep import Sweep, ask_here, sweep
from trimtab.control.history import Event
from trimtab.daemon.control_socket import Reply
from trimtab.errors import InputError, TrimtabError, printable
from trimtab.observe.summary import Period
from trimtab.peers.report import LIFTED, PAUSE, RESTORE
from trimtab.router.finding import PROBLEM, Finding

VERSION = 1
_LEVELS = {"pause": PAUSE, "restore": RESTORE, "resume": LIFTED}
Answers = Mapping[str, Reply]  # by router's name


def everywhere(args: Namespace) -> int:
    """Exits 1 if a router that has an agent gave no answer, or an error."""
    if args.router:
        raise InputError("give --all or --router, and not both")
    found = sweep(args, _request(args))
    entries = found.by_name()
    answers = {name: entry for name, entry in entries.items() if "error" not in entry}
    missing = [f"{found.name(router)} ({router})" if found.expected[router] else router for router in found.unanswered]
    document: Reply = {
        "version": VERSION,
        "routers": entries,
        "unanswered": [{"router_id": router, "name": found.name(router)} for router in found.unanswered],
        "without_agent": found.without_agent,
    }
    gaps = [f"{name}: {entry['error']}" for name, entry in entries.items() if "error" in entry]
    gaps += [f"no answer from {', '.join(missing)}"] if missing else []
    if args.command == "report":
        publish(args, Period.ending(time.time(), period_seconds(args.since)), list(answers.values()), document, gaps)
    elif args.json:
        print_json(document)
    else:
        _PRINTERS.get(args.command, _print_outcomes)(args, answers)
    _warn_of_limits(args, found)
    for gap in gaps:
        say(f"trimtab: {gap}")
    if missing and args.command in _LEVELS:
        say("trimtab: each will learn of this from the other agents when it returns")
    if args.command == "retry" and not any(answer.get("lifted") for answer in answers.values()):
        raise TrimtabError("nothing to retry: no change is paused and no path is avoided on any router that answered")
    findings = (finding for answer in answers.values() for finding in answer.get("findings", ()))
    return int(bool(gaps) or (args.command == "check" and any(finding["level"] == PROBLEM for finding in findings)))


def _request(args: Namespace) -> Reply:
    if args.command in _LEVELS:
        first = next(iter(config_from(args).sites)) or None
        (issued,) = ask_here(args, {"command": "issue", "level": _LEVELS[args.command]}, first)
        if "error" in issued:
            raise TrimtabError(issued["error"])
        return {"command": "obey", "stops": issued["answer"]["stops"]}
    if args.command == "history":
        return {"command": "history", "limit": args.limit, "interface": args.interface}
    if args.command == "report":
        check_report_path(args.html)
        return {"command": "report", "seconds": period_seconds(args.since)}
    return {"command": args.command}


def _warn_of_limits(args: Namespace, found: Sweep) -> None:
    if not config_from(args).file.peers.key_file and found.in_areas - found.answers.keys():
        warn("there is no peers.key_file, so no other agent can be reached; the Ansible playbooks need none")
    elif blind := sorted(map(found.name, found.borders - found.answers.keys())):
        warn(f"beyond the border routers {', '.join(blind[:4])}, only routers whose id is their loopback were found")


def _print_status(_: Namespace, answers: Answers) -> None:
    print_status({"routers": answers}, hint="'trimtab status' on a router shows its links")


def _print_history(args: Namespace, answers: Answers) -> None:
    rows = [(Event(**fields), name) for name, answer in answers.items() for fields in answer["events"]]
    for event, name in sorted(rows, key=lambda row: row[0].time)[-args.limit :]:
        print(printable(f"{timestamp(event)} {event.kind:8} {name} {event}", 1000))
    if not rows:
        print("nothing has happened yet")


def _print_findings(_: Namespace, answers: Answers) -> None:
    for name, answer in answers.items():
        for fields in answer["findings"]:
            print_finding(Finding(**fields)._replace(router=name))


def _print_outcomes(args: Namespace, answers: Answers) -> None:
    for name, answer in answers.items():
        if lines := list(outcome_lines(args.command, answer, is_running=True)):
            print(printable(f"{name}: {'; '.join(lines)}", 1000))


_PRINTERS: Mapping[str, Callable[[Namespace, Answers], None]] = {
    "status": _print_status,
    "history": _print_history,
    "check": _print_findings,
}


def forget(args: Namespace) -> None:
    found = sweep(args, {"command": "forget", "router": args.name})
    count = sum(bool(entry.get("forgotten")) for entry in found.by_name().values())
    if not count:
        raise InputError(f"no agent knows of an agent on '{printable(args.name, 40)}'")
    print(f"{count} agents no longer expect one on {printable(args.name, 40)}")
