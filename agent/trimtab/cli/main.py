"""Parses the command line. A command's module is imported only when it runs, to keep the agent small."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn, TypeAlias

from trimtab import __version__
from trimtab.errors import TrimtabError

_MAY_IMPORT_NUMPY = ("analyze", "drain", "lab", "optimize", "replay", "simulate", "what_if")
_MOST_DIGITS = 9  # in a count
_MOST_GROWTH = 9.0  # so that "30" is not taken for 3000 %
# As a shell reports a death by SIGINT or SIGPIPE: 128 plus the signal's number.
_INTERRUPTED = 130
_BROKEN_PIPE = 141


class _Parser(argparse.ArgumentParser):
    """Answers a wrong command line with one line, and not with the whole usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see '{self.prog} --help'\n")


_Group: TypeAlias = "argparse._SubParsersAction[_Parser]"


def _command(group: _Group, name: str, target: str, summary: str, more: str = "") -> _Parser:
    """Adds a command. `target` is the MODULE.FUNCTION in this package that runs it, and `more` extends its help."""
    parser = group.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}. {more}")
    parser.set_defaults(target=target)
    return parser


# Each of these adds flags that several commands share, and gives the parser back so that calls can be nested.


def _json(parser: _Parser) -> _Parser:
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    return parser


def _config(parser: _Parser, *, one_router: bool = True) -> _Parser:
    if one_router:
        parser.add_argument("--router", metavar="NAME", help="only this one of the config's remote routers")
    where = "default: $TRIMTAB_CONFIG, else /etc/trimtab/trimtab.toml if it exists"
    parser.add_argument("-c", "--config", type=Path, metavar="FILE", help=f"the agent's config ({where})")
    parser.add_argument("--state-dir", type=Path, metavar="DIR", help="in place of the config's state_dir")
    return parser


def _all(parser: _Parser) -> _Parser:
    text = "on every router that has an agent; exits 1 if one does not answer"
    parser.add_argument("--all", dest="target", action="store_const", const="fleet.everywhere", help=text)
    return parser


def _policy(parser: _Parser) -> _Parser:
    parser.add_argument("--policy", metavar="NAME", help="a shipped policy's name, or a .toml file")
    return parser


def _overrides(parser: _Parser) -> _Parser:
    text = "change one of the policy's settings, such as measure.window=10s; may be repeated"
    parser.add_argument("--set", action="append", default=[], metavar="TABLE.KEY=VALUE", help=text)
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or len(text) > _MOST_DIGITS:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number")
    return int(text)


def _add_run_and_check(group: _Group) -> None:
    more = "SIGHUP reloads the config. SIGTERM or Ctrl-C puts every cost back and exits. "
    more += "SIGUSR2 exits and leaves them for the next agent, for a minute."
    run = _command(group, "run", "run.run", "manage OSPF costs, here or on remote routers", more)
    _policy(_config(run, one_router=False))
    run.add_argument("--dry-run", action="store_true", help="decide and explain, but change nothing on the router")
    run.add_argument("--syslog", action="store_true", help="log to syslog, and not to standard error")

    more = "Exits 1 if it finds a problem, and 2 if the config is wrong."
    summary = "find what would defeat the agent here, and say how to fix it"
    check = _all(_command(group, "check", "check.check", summary, more))
    _policy(_json(_config(check))).add_argument("--config-only", action="store_true", help="do not look at the router")


def _add_queries(group: _Group) -> None:
    """The commands that read the agent's state."""
    more = "Exits 1 if no agent is running."
    _all(
        _json(
            _config(_command(group, "status", "operate.status", "show each link's load, cost and state, and why", more))
        )
    )
    history = _json(_config(_command(group, "history", "operate.history", "list past decisions with their reasons")))
    _all(history).add_argument("interface", nargs="?", help="only this interface's")
    history.add_argument("-n", "--limit", type=_count, default=50, help="the last so many; 0 for all (default: 50)")
    summary = "sum up a day or a week: congestion, changes, links that need capacity, and a dry run's proposals"
    report = _json(_config(_command(group, "report", "report.report", summary, "Works with no agent too.")))
    text = "day, week, or a time such as 6h or 30d (default: day)"
    report.add_argument("--since", default="day", metavar="PERIOD", help=text)
    _all(report).add_argument("--html", type=Path, metavar="FILE", help="also write it as a page")
    report.add_argument("--week", dest="since", action="store_const", const="week", help="the same as --since week")
    summary = "say why an interface has its cost, or why nothing is being done"
    _json(_config(_command(group, "explain", "explain.explain", summary))).add_argument("interface")


def _add_controls(group: _Group) -> None:
    """The commands that change what the agent does, or undo it."""
    more = "Needs approval = true in the config. Exits 1 if the network has outdated the recommendation."
    approve = _json(_config(_command(group, "approve", "explain.approve", "make a recommended change", more)))
    approve.add_argument("id", help="as 'trimtab status' shows it")
    for name, summary, more in (
        ("pause", "make no new changes", "Costs stay as they are. It lasts, across restarts too, until 'resume'."),
        ("resume", "act again after 'pause' or 'restore'", ""),
        ("restore", "put the operator's costs back now", "A running agent then stays paused. Works with no agent too."),
        ("retry", "allow again the changes that were taken back", "Run it once you have mended what made them fail."),
    ):
        parser = _all(_json(_config(_command(group, name, "operate.control", summary, more))))
        if name == "restore":
            text = "for a service manager: do nothing if the costs were just handed over, or an agent is running"
            parser.add_argument("--after-exit", action="store_true", help=text)
    summary = "move all transit traffic off a link or off this router, for maintenance"
    drain = _command(
        group, "drain", "drain.drain", summary, "Refuses if somebody would be cut off or a link overloaded."
    )
    undrain = _command(group, "undrain", "drain.undrain", "end a drain")
    for parser in (drain, undrain):
        _json(_config(parser)).add_argument("interface", nargs="?")
        parser.add_argument("--whole-router", action="store_true", help="all of this router's links")
    drain.add_argument("--for", dest="lasts", metavar="TIME", help="end it by itself after this long, such as 2h")
    drain.add_argument("--force", action="store_true", help="drain it whatever the forecast says")
    summary = "stop expecting an answer from a router whose agent was removed for good"
    _config(_command(group, "forget", "fleet.forget", summary), one_router=False).add_argument("name", metavar="ROUTER")
    summary = "take the agent's costs out of the router's saved config"
    more = "A 'write memory' may have put them there. It changes no other line, and needs root."
    _json(_config(_command(group, "restore-saved", "restore_saved.restore_saved", summary, more)))


def _source(parser: _Parser, *flags: str, dest: str = "lsdb") -> _Parser:
    add = parser.add_argument
    text = "saved output as for 'routes', or a GML, GraphML, NetJSON or REPETITA file"
    add(*flags, dest=dest, nargs="+", action="extend", type=Path, metavar="PATH", help=text)
    add("--network", type=Path, metavar="FILE", help="names, capacities, intent and risks; see 'trimtab skeleton'")
    text = "of every link, or of one; may be repeated"
    add("--capacity", action="append", default=[], metavar="[LINK=]RATE", help=text)
    text = "as if that link's description said trimtab:TAG; may be repeated"
    add("--intent", action="append", default=[], metavar="LINK=TAG", help=text)
    return parser


def _demands(parser: _Parser) -> _Parser:
    parser.add_argument("--demands", type=Path, metavar="FILE", help="a REPETITA .demands, or a .csv series")
    parser.add_argument("--scale", default="1", metavar="X", help="multiply all traffic by this")
    return parser


def _traffic(parser: _Parser) -> _Parser:
    add = _demands(parser).add_argument
    add("--loads", nargs="+", action="extend", type=Path, metavar="FILE.csv", help="interfaces' counters over time")
    units = ("bit/s", "kbit/s", "Mbit/s", "Gbit/s", "B/s")
    add("--loads-unit", choices=units, metavar="UNIT", help=f"of its bare numbers: {', '.join(units)}")
    add("--prometheus", metavar="URL", help="take the counters of node_exporter, snmp_exporter or trimtab from it")
    add("--since", metavar="PERIOD", help="for --prometheus: day, week, or a time such as 6h (default: week)")
    add("--until", metavar="DATE", help="the end of that period, such as 2030-01-31T20:00 (default: now)")
    return parser


def _growth(text: str) -> float:
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = -1
    if not 0 <= share <= _MOST_GROWTH:
        raise argparse.ArgumentTypeError(f"'{text}' is not a share such as 30% or 0.3")
    return share


def _add_lsdb_commands(group: _Group) -> None:
    """`routes`, `analyze`, `what-if` and `skeleton`."""
    more = "To save one, keep the output of 'show ip ospf database KIND' for router, network, summary, "
    more += "asbr-summary, external and nssa-external, as text or JSON; or of BIRD's 'show ospf state'. "
    more += "Cisco's, Arista's, Junos's and RouterOS's are read too."
    routes = _json(_config(_command(group, "routes", "routes.routes", "compute the routing table from an LSDB", more)))
    text = "files or a folder of saved output (default: ask the running daemon)"
    summary = "list the weak points; with traffic, rank the failures by overload, and the upgrades"
    analyze = _traffic(_json(_config(_command(group, "analyze", "analyze.analyze", summary))))
    analyze.add_argument("--growth", type=_growth, default=0.3, metavar="SHARE", help="of the traffic (default: 30%%)")
    analyze.add_argument("-n", "--limit", type=_count, default=10, help="so many failures; 0 for all (default: 10)")
    analyze.add_argument(
        "--report", type=Path, metavar="FILE.html", help="also write a page with the map and the answers"
    )
    more = "Changes nothing. A LINK is ROUTER:WHICH or 'ROUTER WHICH', or just WHICH for one of this router's own, "
    more += "where WHICH is an interface's name or address, or the neighbour. "
    more += "With traffic or a running agent, it forecasts the loads too."
    summary = "show what a cost or a failure would move"
    what_if = _traffic(_json(_config(_command(group, "what-if", "what_if.what_if", summary, more))))
    what_if.add_argument("--cost", action="append", default=[], metavar="LINK=COST", help="may be repeated")
    what_if.add_argument("--fail", action="append", default=[], metavar="LINK|ROUTER|RISK", help="may be repeated")
    what_if.add_argument("--from", dest="source", metavar="ROUTER", help="show that router's routes, not this one's")
    routes.add_argument("--lsdb", nargs="+", action="extend", type=Path, metavar="PATH", help=text)
    routes.add_argument("--network", type=Path, metavar="FILE", help="for the routers' names")
    summary = "print a network file to fill in with names, capacities, intent and shared risks"
    skeleton = _config(_command(group, "skeleton", "skeleton.skeleton", summary))
    for parser in (analyze, what_if, skeleton):
        _source(parser, "--lsdb", "--topology")
    text = "whether the router has 'compatible rfc1583', which a saved LSDB does not tell"
    for parser in (routes, what_if):
        parser.add_argument("--rfc1583", action=argparse.BooleanOptionalAction, help=text)


def _add_replay(group: _Group) -> None:
    more = "It holds the LSDB and the load reports, and no secret. The strategy starts afresh when it begins."
    record = _config(_command(group, "record", "replay.record", "save what the running agent decides from", more))
    record.add_argument("file", type=Path, help="must not exist yet")
    record.add_argument("--duration", default="10min", metavar="TIME", help="default: 10min; Ctrl-C ends it sooner")
    more = "Exits 1 if the recorded policy now decides otherwise. Another policy sees the same loads, whatever it does."
    replay = _json(_command(group, "replay", "replay.replay", "decide again from a recording", more))
    _overrides(_policy(replay)).add_argument("file", type=Path)


def _add_optimize(group: _Group) -> None:
    more = "Changes nothing. Without --topology it takes the running agent's network and estimates the demands. "
    more += "Without --max-changes or --survive-failures it gives the optimum, which needs uneven split ratios."
    parser = _command(group, "optimize", "optimize.optimize", "work out better costs", more)
    add = _traffic(_source(_json(_config(parser)), "--topology", "--lsdb")).add_argument
    add("--max-changes", type=_count, metavar="N", help="give at most so many plain costs, in a safe order")
    add("--survive-failures", action="store_true", help="lower the busiest link under the worst link failure")
    add("--symmetric", action="store_true", help="keep paths symmetric and single, for firewalls and rp_filter")
    add("--area", metavar="ID", help="which of the areas, if they cannot be taken as one")


def _add_simulate(group: _Group) -> None:
    more = "Give a scenario, or --topology with --demands. Steady traffic runs until the policy settles."
    summary = "run the agents on a simulated network"
    parser = _overrides(_json(_command(group, "simulate", "simulate.simulate", summary, more)))
    add = _demands(_source(parser, "--topology", "--lsdb", dest="topology")).add_argument
    add("scenario", nargs="?", help="a name from --list, or a .toml file")
    add("--list", action="store_true", help="list the shipped scenarios, policies and references")
    text = "a name or a .toml file; repeat it, or use commas, to compare several (default: predictive)"
    add("--policy", action="append", default=[], metavar="NAME", help=text)
    add("--seed", type=_count, default=0, metavar="N", help="for noise, lost reports and failures (default: 0)")
    text = "the links' true rates over time, as a .csv; the agents are told only the topology's"
    add("--capacities", type=Path, metavar="FILE", help=text)
    add("--unit-costs", action="store_true", help="start with every cost at 1")
    add("--report", type=Path, metavar="FILE.html", help="also write a page with load over time and each change")
    _conditions(parser)


def _conditions(parser: _Parser) -> None:
    add = parser.add_argument_group("conditions", "Each takes the place of the scenario's own.").add_argument
    for flag, value, text in (
        ("duration", "TIME", "run for this long, such as 2h"),
        ("senders", "KIND", "cubic or bbr: send every demand as web downloads, which back off and come in bursts"),
        ("poll", "TIME", "between polls (default: 1s, but in a run of over 6 hours 15s, or 3s with --capacities)"),
        ("agents-from", "TIME", "start the agents late"),
        ("counter-noise", "SHARE", "standard deviation of each reading (default: 1%%)"),
        ("report-loss", "SHARE", "reports that never arrive (default: 2%%)"),
        ("report-lateness", "SHARE", "reports that come a poll late (default: 10%%)"),
        ("without-agent", "ROUTERS", "routers, by label or number and with commas between, that run plain OSPF"),
        ("without-drop-counters", "ROUTERS", "routers that cannot see their drops"),
        ("without-numpy", "ROUTERS", "routers that cannot plan"),
        ("background", "RATE", "add this much traffic in all, between random pairs"),
        ("demand-noise", "SIGMA", "multiply each demand by lognormal noise"),
        ("buffer", "SIZE", "of every queue, such as 70kB (default: 100 ms of the link's rate)"),
        ("burstiness", "SHARE", "standard deviation of the fast samples (default: 10%%)"),
        ("hurst", "H", "their self-similarity (default: 0.7)"),
        ("failure-chance", "SHARE", "that a link fails on a given day, for 10 to 100 minutes"),
    ):
        add(f"--{flag}", metavar=value, help=text)
    add("--diurnal", action="store_true", default=None, help="vary the demands over a day, with Gaussian noise")
    add(
        "--fail",
        action="append",
        metavar="WHAT@TIME[+TIME]",
        help="fail a link, a router or a risk then, and for so long",
    )


def _add_lab(group: _Group) -> None:
    summary = "try it on real FRR routers in network namespaces"
    lab = group.add_parser("lab", help=summary, description="Real FRR routers in network namespaces. Needs root.")
    actions = lab.add_subparsers(required=True, metavar="ACTION", parser_class=_Parser)
    more = "Measures what users get on static costs and with the agents, then checks that the costs return."
    run = _json(_command(actions, "run", "lab.run", "overload a network and watch the agents relieve it", more))
    run.add_argument("--duration", metavar="TIME", help="of TCP traffic (default: the scenario's patience)")
    up = _command(actions, "up", "lab.up", "keep a lab running, to explore with 'lab exec'", "Ctrl-C removes it.")
    up.add_argument("--minutes", type=_count, default=30, help="stop after this long (default: 30, at most 240)")
    up.add_argument("--no-traffic", action="store_true", help="leave the network idle")
    for parser in (run, up):
        _overrides(_policy(parser)).add_argument("scenario", help="a name from 'lab list', or a .toml file")
        parser.add_argument("--seed", type=_count, default=0, metavar="N", help="for the downloads (default: 0)")
    inside = _command(actions, "exec", "lab.execute", "run a command on a router of the running lab")
    inside.add_argument("--lab", metavar="NAME", help="which, if several are running")
    inside.add_argument("router")
    inside.add_argument("words", nargs=argparse.REMAINDER, metavar="COMMAND", help="default: vtysh")
    _json(_command(actions, "list", "lab.scenarios", "list the shipped scenarios"))
    _json(_command(actions, "clean", "lab.clean", "remove what a crashed lab left", "Each new lab does this too."))


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="trimtab", description="Makes stock FRR, Quagga and BIRD route around congestion.")
    parser.add_argument("--version", action="version", version=f"trimtab {__version__}")
    group = parser.add_subparsers(dest="command", required=True, metavar="COMMAND", parser_class=_Parser)
    _add_run_and_check(group)
    _add_queries(group)
    _add_controls(group)
    _add_lsdb_commands(group)
    _add_replay(group)
    _add_simulate(group)
    _add_optimize(group)
    _add_lab(group)
    return parser


def _warn_of_unusable_numpy() -> None:
    from trimtab.daemon.numpy_probe import hide_unusable_numpy

    if fault := hide_unusable_numpy():
        print(f"trimtab: warning: {fault}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command, and gives the exit code: 0 for success, 2 for bad input, and 1 for another failure."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a router's name may be beyond the terminal's characters
    args = build_parser().parse_args(argv)
    module, _, function = args.target.partition(".")
    try:
        if module in _MAY_IMPORT_NUMPY:
            _warn_of_unusable_numpy()
        command = getattr(importlib.import_module(f"trimtab.cli.{module}"), function)
        code: int = command(args) or 0
        sys.stdout.flush()
    except TrimtabError as error:
        print(f"trimtab: {error}", file=sys.stderr)
        return error.exit_code
    except ModuleNotFoundError as error:
        is_ours = (error.name or "").startswith("trimtab.")
        missing = "the whole of trimtab, and not its OpenWrt bundle" if is_ours else f"the Python library {error.name}"
        print(f"trimtab: this command needs {missing}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:  # as with `| head`; what is still buffered goes to /dev/null, or exiting would fail too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    return code
