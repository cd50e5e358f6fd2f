"""The part of `analyze --report` that is about traffic: the loaded map, the failures, the upgrades and the costs."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from trimtab.flow.arcs import Floats
from trimtab.observe.weak_points_report import failure_row, map_data, map_section, stranded_in_words
from trimtab.planning.answers import USUAL_CHANGES, Answers
from trimtab.planning.wording import cost_table, failure_table, headline, upgrade_table

_LEGEND = """<b class="cool">under 60 %</b> <b class="warm">to 90 %</b> <b class="hot">to 100 %</b>
<b class="over">overloaded</b> <b class="unknown">down, or not known</b>"""
_MOST_DRAWN = 50  # failures; each has a figure for every link


def traffic_section(answers: Answers, row: Mapping[str, Any]) -> str:
    """`row` is the area's in `analyze --json`."""
    study, shown, traffic = answers.study, answers.survey.shown, row["traffic"]
    links = [shown.link(link) for link in study.layout.links]

    def by_link(loads: Floats) -> dict[str, float]:
        shares = np.round(loads / study.capacity, 3).tolist()
        return {link: share for link, share, rate in zip(links, shares, study.capacity, strict=False) if rate < np.inf}

    data = map_data(study.area, shown)
    data["loads"] = by_link(answers.now)
    data["failures"] = {
        number: {
            "routers": list(map(shown.router, effect.outage.routers)),
            "links": list(map(shown.link, effect.outage.links)),
            "stranded": list(map(shown.router, effect.stranded)),
            "says": stranded_in_words(effect.outage.name, list(map(shown.router, effect.stranded))),
            "loads": by_link(effect.loads),
        }
        for number, effect in enumerate(answers.effects[: min(len(traffic["failures"]), _MOST_DRAWN)])
    }
    heading, *rows = failure_table(traffic)
    costs = answers.costs(USUAL_CHANGES, survives_failures=True)
    tables = [
        "<h3>Which failure overloads the network</h3><p>Choose one to see its loads on the map.</p>",
        _table(heading, [failure_row(n, *cells) if n < _MOST_DRAWN else _row(cells) for n, cells in enumerate(rows)]),
    ]
    if traffic["upgrades"]:
        heading, *rows = upgrade_table(traffic)
        tables += [
            "<h3>What to upgrade</h3><p>Each row includes those above it.</p>",
            _table(heading, list(map(_row, rows))),
        ]
    tables.append("<h3>Which costs to set</h3>")
    if costs["changes"]:
        heading, *rows = cost_table(costs)
        tables += [
            "<p>They need no purchase, and the work can stop after any row.</p>",
            _table(heading, list(map(_row, rows))),
        ]
        tables.append(
            f"<details><summary>The config lines</summary><pre>{escape(chr(10).join(costs['lines']))}</pre></details>"
        )
    else:
        tables.append("<p>No allowed change of costs was found that helps.</p>")
    return map_section("Traffic", study.area, " ".join(headline(row)), _LEGEND, tables, data)


def _table(heading: Sequence[str], rows: Sequence[str]) -> str:
    return "\n".join(["<table><tr>" + "".join(f"<th>{escape(title)}" for title in heading), *rows, "</table>"])


def _row(cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<td>{escape(cell)}" for cell in cells)
