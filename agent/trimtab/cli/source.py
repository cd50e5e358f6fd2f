"""The network that a command reasons on: a saved LSDB, a topology file, or a running router's; and its traffic."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import closing
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple

from trimtab.api.routing import depending_on_rfc1583
from trimtab.api.source import Source, Stated, live_survey, read_source, survey_of, with_stated
from trimtab.cli.common import config_from, site_from, warn
from trimtab.cli.live import live_snapshots
from trimtab.daemon.connect import connect
from trimtab.daemon.control_socket import ask_agent
from trimtab.errors import InputError
from trimtab.ospf.dead_ends import modelled_nodes
from trimtab.ospf.graph import Network
from trimtab.ospf.saved import load_lsdb
from trimtab.planning.survey import Survey
from trimtab.strategies.base import Snapshot
from trimtab.strategies.predictive.parameters import MOST_NODES

if TYPE_CHECKING:
    from trimtab.planning.study import Study

_PREFIXES_NAMED = 4  # in a warning


class Known(NamedTuple):
    """There are `studies` if traffic was given, and `snapshots` if it comes from a running agent."""

    source: Source
    studies: "list[Study]"
    snapshots: Sequence[Snapshot] = ()

    @property
    def survey(self) -> Survey:
        return self.source.survey


def network_and_host_of(args: Namespace) -> tuple[Network, str]:
    """One router's, from saved output or else from its daemon, which also gives its host name."""
    if args.lsdb:
        lsdb, warnings = load_lsdb(args.lsdb)
        for warning in warnings:
            warn(warning)
        return Network(lsdb), ""
    site = site_from(args)
    with closing(connect(site)) as router:
        view = router.daemon.read(0.0)
    return view.network, site.options.name or view.config.hostname


def flags_for(kind: Any, args: Namespace) -> Any:
    """A named tuple of those of its fields that are flags and were given."""
    return kind(**{name: value for name in kind._fields if (value := getattr(args, name, None))})


def has_traffic(args: Namespace) -> bool:
    return any(getattr(args, flag, None) for flag in ("demands", "loads", "prometheus"))


def known_from(args: Namespace, *, with_capacities: bool = False, takes_mean: bool = False) -> Known:
    """From the files, or else from the running agent, or else from the daemon. Warnings are printed."""
    stated = flags_for(Stated, args)
    snapshots: list[Snapshot] = []
    studies: list[Study] = []
    if getattr(args, "lsdb", None):
        source = read_source(args.lsdb, stated, with_capacities=with_capacities or has_traffic(args))
    elif ask_agent(config_from(args).file.state_dir, "status"):
        network, snapshots = live_snapshots(args, "--lsdb")
        source = Source(with_stated(live_survey(network, snapshots), stated))
    else:
        source = Source(with_stated(survey_of(network_and_host_of(args)[0]), stated))
    if has_traffic(args):
        from trimtab.api.traffic import Traffic, studies_of

        survey, studies = studies_of(source, flags_for(Traffic, args), takes_mean=takes_mean)
        source, snapshots = source._replace(survey=survey), []
    for warning in source.survey.warnings:
        warn(warning)
    return Known(source, studies, snapshots)


def live_studies(survey: Survey, snapshots: Sequence[Snapshot]) -> "list[Study]":
    """Those of the areas that have links, if this router can work them out."""
    if not snapshots:
        return []
    if not find_spec("numpy") or any(modelled_nodes(snapshot.area) > MOST_NODES for snapshot in snapshots):
        warn(f"loads are forecast only with numpy, and in areas of up to {MOST_NODES} routers besides their dead ends")
        return []
    from trimtab.planning.study import of_snapshot

    return [of_snapshot(survey, snapshot) for snapshot in snapshots if snapshot.links]


def refuse_without_file(args: Namespace, *flags: str) -> None:
    for flag in flags:
        if getattr(args, flag) and not args.lsdb:
            raise InputError(f"--{flag} needs --topology")


def warn_of_rfc1583(*networks: Network) -> None:
    """Warns if the router's setting is unknown, and a route in one of these networks depends on it."""
    differing = dict.fromkeys(prefix for network in networks for prefix in depending_on_rfc1583(network))
    if differing:
        warn(
            f"the LSDB cannot tell whether the router has 'compatible rfc1583', which would change the route to "
            f"{', '.join(list(differing)[:_PREFIXES_NAMED])}; it is taken to be off. Give --rfc1583 or --no-rfc1583"
        )
