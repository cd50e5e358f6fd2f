"""`trimtab check`."""

from argparse import Namespace
from collections.abc import Iterable
from contextlib import closing, suppress

from trimtab.cli.common import config_from, print_json, sites_from
from trimtab.config import LOCAL, Config, Site
from trimtab.daemon.check import check_agent, check_config, check_planner, check_router
from trimtab.daemon.connect import connect
from trimtab.daemon.control_socket import Reply
from trimtab.daemon.fleet import ask_each, by_router, raise_failures
from trimtab.daemon.watcher import check_watched
from trimtab.errors import TrimtabError, printable
from trimtab.ospf.graph import Network
from trimtab.router.finding import PROBLEM, Finding


def check(args: Namespace) -> int:
    config = config_from(args)
    findings = list(check_config(config))
    if not args.config_only:
        findings += check_planner(config)
        sites, agent_dir = sites_from(config, args), config.file.state_dir
        findings += _findings_in(ask_each(sites, lambda site: _as_reply(check_router(site, agent_dir))))
        if LOCAL in config.sites:
            findings += list(check_agent(config.sites[LOCAL], findings))
        if config.watched and not args.router:
            findings += _check_watched(config)
    ok = all(finding.level != PROBLEM for finding in findings)
    if args.json:
        print_json({"ok": ok, "findings": [finding._asdict() for finding in findings]})
    else:
        for finding in findings:
            print_finding(finding)
    return 0 if ok else 1


def _check_watched(config: Config) -> list[Finding]:
    """Watched routers are looked up in the managed routers' LSDBs, so those are read first."""
    networks: list[Network] = []

    def read_lsdb(site: Site) -> None:
        with closing(connect(site)) as router, suppress(TrimtabError):  # that router's own checks say what is wrong
            networks.append(router.daemon.read(0.0).network)

    ask_each(config.sites, read_lsdb)
    return _findings_in(ask_each(config.watched, lambda watch: _as_reply(check_watched(watch, config.poll, networks))))


def _as_reply(findings: Iterable[Finding]) -> Reply:
    return {"findings": list(findings)}


def _findings_in(reply: Reply) -> list[Finding]:
    """Each with the name of its router, if that is remote. Raises TrimtabError if a router's checks could not run."""
    raise_failures(reply)
    parts = by_router(reply).items()
    return [finding._replace(router=name or None) for name, part in parts for finding in part["findings"]]


def print_finding(finding: Finding) -> None:
    router = f"{finding.router} " if finding.router else ""
    print(printable(f"{finding.level:8} {router}{finding.check}: {finding.text}", 2000))
    if finding.fix:
        print(f"{'':8} fix: {printable(finding.fix, 2000)}")
