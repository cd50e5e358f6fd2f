"""`trimtab skeleton`."""

from argparse import Namespace

from trimtab.cli.source import known_from
from trimtab.planning.network_file import skeleton as skeleton_of


def skeleton(args: Namespace) -> None:
    print(skeleton_of(known_from(args, with_capacities=True).survey), end="")
