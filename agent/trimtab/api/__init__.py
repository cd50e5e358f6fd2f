"""The supported Python API, which docs/api.md describes. Every name outside `__all__` is internal.

Strategies import this module inside small agents. So each function imports the simulator and the readers of files
only when it is called.
"""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trimtab.api.routing import RouteChange, as_seen_by, depending_on_rfc1583, route_changes, supposition_from
from trimtab.errors import InputError, InputWarning, TrimtabError, printable
from trimtab.ospf.graph import Area, Edge, LinkId, Network
from trimtab.ospf.routes import PathType, Route, routing_table
from trimtab.peers.report import LinkReport, Report
from trimtab.settings import flag, keys_of, nearest, number, one_of, seconds, setting, share, whole
from trimtab.strategies.base import AREA, CONGESTION, RELEASE, VETO, Decision, Note, Proposal, Snapshot, Strategy
from trimtab.strategies.detours import detour, obstacle

if TYPE_CHECKING:
    from trimtab.control.policy import Policy

__all__ = [
    "AREA",
    "CONGESTION",
    "RELEASE",
    "VETO",
    "Area",
    "Decision",
    "Edge",
    "InputError",
    "InputWarning",
    "LinkId",
    "LinkReport",
    "Network",
    "Note",
    "PathType",
    "Proposal",
    "Report",
    "Route",
    "RouteChange",
    "Snapshot",
    "Strategy",
    "TrimtabError",
    "detour",
    "flag",
    "number",
    "obstacle",
    "one_of",
    "read_lsdb",
    "routes",
    "seconds",
    "setting",
    "share",
    "simulate",
    "what_if",
    "whole",
]

_Path = str | os.PathLike[str]
_Table = Mapping[str, object]


def read_lsdb(*paths: _Path, rfc1583: bool | None = None) -> Network:
    """Read one router's saved `show` output, from any vendor that is read. Each path is a file or a folder.

    For `what_if` across areas, the output of routers of other areas may follow the first router's, except on BIRD.
    `rfc1583` says whether that router has `compatible rfc1583`, for output that does not show it.
    """
    from trimtab.ospf.saved import load_lsdb

    if not paths:
        raise InputError("give a file or a folder of saved output")
    lsdb, gaps = load_lsdb([_path(path) for path in paths], of_several=True)
    _warn(gaps)
    if rfc1583 is not None:
        lsdb = lsdb._replace(rfc1583=rfc1583)
    return Network(lsdb)


def routes(network: Network) -> dict[str, Route]:
    """The routing table of the router that printed the LSDB, by prefix and in address order."""
    _warn(_rfc1583_doubts(network))
    return routing_table(network)


def what_if(
    network: Network,
    *,
    costs: Mapping[str, int] | None = None,
    fail: str | Iterable[str] = (),
    router: str | None = None,
) -> dict[str, RouteChange]:
    """The routes that would change, by prefix, if links took these `costs` and the links or routers in `fail` failed.

    Links and routers are named as for `trimtab what-if`. The routes are `router`'s, or else the LSDB's owner's.
    """
    from trimtab.api.names import NameLookup
    from trimtab.api.source import survey_of
    from trimtab.ospf.suppose import doubts, supposed

    survey = survey_of(network)
    naming, names = survey.naming, NameLookup(survey)
    words = (f"{link}={cost}" for link, cost in (costs or {}).items())
    change = supposition_from(words, _words(fail), network, names)
    viewer = names.router(router) if router else network.lsdb.router
    if viewer in change.dead:
        raise InputError(f"these are the routes of {viewer}, which is to fail; choose another router")
    _warn(doubts(network, naming, viewer, change.costs, change.down))

    present = as_seen_by(network, viewer)
    changed = Network(supposed(present, change.costs, change.down, change.dead))
    _warn(_rfc1583_doubts(present, changed))
    return route_changes(present, changed, naming)


def simulate(
    scenario: _Path | None = None,
    policy: _Path | type[Strategy] = "predictive",
    *,
    topology: _Path | None = None,
    demands: _Path | None = None,
    capacities: _Path | None = None,
    capacity: str | Iterable[str] = (),
    scale: float = 1.0,
    seed: int = 0,
    fail: str | Iterable[str] = (),
    parameters: _Table | None = None,
    measure: _Table | None = None,
    guard: _Table | None = None,
    **conditions: object,
) -> dict[str, Any]:
    """Run an agent on each router of a simulated network. Returns one policy's part of `trimtab simulate --json`.

    `policy` is a name, a policy file or a `Strategy` class. `parameters`, `measure` and `guard` are laid over its
    tables. The other keywords are the command's flags, as in `duration="10min"`. This needs numpy.
    """
    from trimtab.api.experiment import Inputs, experiment_from
    from trimtab.scenarios.model import load_scenario
    from trimtab.sim.references import simulation_of

    if type(seed) is not int or seed < 0:
        raise InputError(f"seed = {printable(repr(seed), 40)}: must be a whole number, 0 or more")
    inputs = Inputs(
        scenario=_name_or_path(scenario) if scenario else None,
        topology=[_path(topology)] if topology else (),
        demands=_path(demands) if demands else None,
        capacities=_path(capacities) if capacities else None,
        capacity=_words(capacity),
        scale=str(scale),
        seed=seed,
        fail=_words(fail),
        conditions=_condition_flags(conditions),
    )
    chosen = _policy(policy)
    if inputs.scenario:
        chosen = chosen.tuned({"guard": load_scenario(inputs.scenario).guard}, inputs.scenario)
    tables = {"parameters": parameters or {}, "measure": measure or {}, "guard": guard or {}}
    chosen = chosen.tuned(tables, "simulate")
    return simulation_of(experiment_from(inputs), chosen).run().as_json()


def _policy(given: _Path | type[Strategy]) -> "Policy":
    from trimtab.control.plugins import LONGEST_NAME, valid_strategy
    from trimtab.control.policy import load_policy, plugin_policy
    from trimtab.sim.references import REFERENCES, reference_policy

    if not isinstance(given, str | os.PathLike):
        strategy = valid_strategy(given, f"the policy {printable(repr(given), 80)}")
        return plugin_policy(strategy.__name__[:LONGEST_NAME], strategy)
    name = _name_or_path(given)
    return reference_policy(name) if name in REFERENCES else load_policy(name)


def _condition_flags(conditions: Mapping[str, object]) -> dict[str, str]:
    """The simulator's conditions, each written as on the command line."""
    from trimtab.scenarios.model import Conditions

    known = [key for key in keys_of(Conditions) if key != "failure"]  # failures are given as `fail`
    flags = {}
    for key, value in conditions.items():
        if key not in known:
            raise InputError(f"unknown condition '{printable(key, 40)}'; the nearest is '{nearest(key, known)}'")
        if isinstance(value, bool):
            flags[key] = str(value).lower()
        elif isinstance(value, list | tuple | set):
            flags[key] = ",".join(map(str, value))
        elif value is not None:
            flags[key] = str(value)
    return flags


def _rfc1583_doubts(*networks: Network) -> list[str]:
    """A warning, if the router's setting is unknown and a route in one of these networks depends on it."""
    prefixes = [prefix for network in networks for prefix in depending_on_rfc1583(network)]
    if not prefixes:
        return []
    return [f"the route to {prefixes[0]} depends on 'compatible rfc1583', which is taken to be off; give rfc1583="]


def _warn(texts: Iterable[str]) -> None:
    """Issue warnings in the name of the code that called the API."""
    for text in texts:
        warnings.warn(text, InputWarning, stacklevel=3)


def _path(given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{printable(repr(given), 60)} is not a path")
    return Path(given)


def _name_or_path(given: _Path) -> str:
    """Text as it is, since it may be a shipped name. A path object always means a file."""
    if isinstance(given, str):
        return given
    return str(_path(given).absolute())


def _words(given: str | Iterable[str]) -> list[str]:
    """One word or several, as a list."""
    if isinstance(given, str):
        return [given]
    return [str(word) for word in given]
