"""`trimtab run`."""

import logging
import os
from argparse import Namespace

from trimtab.cli.slim import import_less_of_networkx


def run(args: Namespace) -> None:
    import_less_of_networkx()
    from trimtab.cli.common import config_from
    from trimtab.daemon import service

    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "  # systemd adds its own
    logging.basicConfig(format=stamp + "%(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    service.run(lambda: config_from(args))
