"""`trimtab check`."""

from argparse import Namespace

from trimtab.cli.common import config_from, print_json
from trimtab.daemon.check import PROBLEM, check_config, check_router


def check(args: Namespace) -> int:
    config = config_from(args)
    findings = list(check_config(config))
    if not args.config_only:
        findings += check_router(config)
    ok = all(finding.level != PROBLEM for finding in findings)
    if args.json:
        print_json({"ok": ok, "findings": [finding._asdict() for finding in findings]})
    else:
        for finding in findings:
            print(f"{finding.level:8} {finding.check}: {finding.text}")
            if finding.fix:
                print(f"{'':8} fix: {finding.fix}")
    return 0 if ok else 1
