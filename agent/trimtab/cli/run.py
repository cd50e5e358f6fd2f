"""`trimtab run`."""

import os
import signal
import sys
from argparse import Namespace

from trimtab.cli.slim import import_less_of_networkx


def run(args: Namespace) -> None:
    # The imports take seconds on a small router, and a SIGHUP meanwhile would kill it. Ignoring that loses no
    # reload, since the config is read after them.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    # numpy's BLAS would otherwise start a busy-waiting thread on every core, which the router needs for forwarding.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import_less_of_networkx()
    from trimtab.cli.common import config_from
    from trimtab.daemon import service
    from trimtab.daemon.logs import start_logging
    from trimtab.daemon.numpy_probe import hide_unusable_numpy

    start_logging(to_syslog=getattr(args, "syslog", False))
    hide_unusable_numpy()
    program = [sys.executable, *sys.orig_argv[1 : len(sys.orig_argv) - len(sys.argv) + 1]]
    flags = [
        f"--{name.replace('_', '-')}={value}" for name in ("config", "state_dir") if (value := getattr(args, name))
    ]
    service.run(lambda: config_from(args), [*program, "restore", "--after-exit", *flags])
