"""`trimtab check`."""

from argparse import Namespace
from contextlib import closing, suppress

from trimtab.cli.common import config_from, print_json, sites_from
from trimtab.config import LOCAL, Config, Site
from trimtab.daemon.check import check_agent, check_config, check_planner, check_router
from trimtab.daemon.connect import open_router
from trimtab.daemon.finding import PROBLEM, Finding
from trimtab.daemon.fleet import ask_each, raise_failures
from trimtab.daemon.watcher import check_watched
from trimtab.errors import TrimtabError
from trimtab.ospf.graph import Network


def check(args: Namespace) -> int:
    config = config_from(args)
    findings = list(check_config(config))
    if not args.config_only:
        findings += check_planner(config)
        reply = ask_each(sites_from(config, args), lambda site: {"findings": list(check_router(site))})
        raise_failures(reply)
        for name, part in reply.get("routers", {LOCAL: reply}).items():
            findings += (finding._replace(router=name or None) for finding in part["findings"])
        if LOCAL in config.sites:
            findings += list(check_agent(config.sites[LOCAL], findings))
        findings += _check_watched(config) if config.watched and not args.router else []
    ok = all(finding.level != PROBLEM for finding in findings)
    if args.json:
        print_json({"ok": ok, "findings": [finding._asdict() for finding in findings]})
    else:
        for finding in findings:
            print(f"{finding.level:8} {finding.router + ' ' if finding.router else ''}{finding.check}: {finding.text}")
            if finding.fix:
                print(f"{'':8} fix: {finding.fix}")
    return 0 if ok else 1


def _check_watched(config: Config) -> list[Finding]:
    def lsdb_of(site: Site) -> None:
        router = open_router(site)
        with closing(router.transport), suppress(TrimtabError):  # that router's own checks say what is wrong
            networks.append(router.read(0.0).network)

    networks: list[Network] = []
    ask_each(config.sites, lsdb_of)
    reply = ask_each(config.watched, lambda watch: {"findings": list(check_watched(watch, config.poll, networks))})
    raise_failures(reply)
    return [finding._replace(router=name) for name, part in reply["routers"].items() for finding in part["findings"]]
