"""The answers about traffic as text."""

from collections.abc import Mapping
from typing import Any

from trimtab.cli.common import print_table
from trimtab.planning.wording import cost_table, failure_table, headline, upgrade_table

Json = Mapping[str, Any]


def print_traffic(area: Json) -> None:
    print(*headline(area), sep="\n", end="\n\n")
    _print(failure_table(area["traffic"]))
    if area["traffic"]["upgrades"]:
        _print(upgrade_table(area["traffic"]))


def print_costs(result: Json) -> None:
    for note in result["notes"]:
        print(note, end="\n\n")
    if not result["changes"]:
        print("No allowed change of costs was found that helps.")
        return
    print(*result["lines"], sep="\n", end="\n\n")
    _print(cost_table(result))
    print("Nothing was changed. Make the changes in this order; you can stop after any row.")


def _print(table: list[list[str]]) -> None:
    print_table([title.upper() for title in table[0]], table[1:])
    print()
