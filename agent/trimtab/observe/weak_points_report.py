"""`analyze --report`: one self-contained page with each area's map and its weak points."""

import json
import re
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from trimtab.ospf.domain import WHOLE
from trimtab.ospf.graph import Area, LinkId
from trimtab.ospf.naming import Naming
from trimtab.ospf.weak_points import Failure, caveats, critical_routers, degrees, failure_name
from trimtab.shipped import folder

_MODULE_SYNTAX = re.compile(r"^(import .*|export )", re.MULTILINE)
_FOLDED_FROM = 13  # rows; a longer list starts closed
_FIGURE = """<div class="figure">
<div class="tools"><span class="missing note" hidden>No match</span>
<input class="find" type="search" placeholder="Find a router" aria-label="Find a router">
<button class="in" aria-label="Zoom in">+</button><button class="out" aria-label="Zoom out">&minus;</button></div>
<svg class="map" role="img" aria-label="The area's routers and links"></svg>
<noscript><p class="note">The map needs JavaScript; the tables do not.</p></noscript>
<p class="legend">{} <b class="dot failed">failed</b> <b class="dot stranded">cut off by the chosen failure</b></p>
<p class="says" aria-live="polite"></p></div>"""
_LEGEND = """<b class="over">link with no alternative</b> <b class="warm">other link among the worst failures</b>
<b class="dot weak">router whose loss cuts off others</b>"""


def render_page(title: str, sections: Iterable[str], warnings: Sequence[str]) -> str:
    style = _asset("page/page.css") + _asset("report/report.css")
    modules = "\n".join(map(_asset, ("page/layout.js", "page/map.js", "report/report.js")))
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
        f"<title>trimtab: {escape(title)}</title><style>{style}</style><h1>{escape(title)}</h1>",
        *map(_note, warnings),
        *sections,
        f'<script type="module">{_MODULE_SYNTAX.sub("", modules)}</script></html>\n',
    ]
    return "\n".join(parts)


def _asset(path: str) -> str:
    place, _, name = path.partition("/")
    return (folder(f"observe/{place}") / name).read_text(encoding="utf-8")


def _note(text: str) -> str:
    return f'<p class="note">Note: {escape(text)}.</p>'


def map_section(topic: str, area: Area, text: str, legend: str, tables: Iterable[str], data: dict[str, Any]) -> str:
    """`legend` and `tables` are HTML."""
    place = "All areas as one" if area.id == WHOLE else f"Area {area.id}"
    script = json.dumps(data).replace("<", "\\u003c")  # so that no name can end the script element
    parts = [
        f'<section class="area {topic.lower()}"><h2>{place}{topic and ": " + topic.lower()}</h2><p>{escape(text)}</p>',
        f'<div class="columns">{_FIGURE.format(legend)}<div>',
        *tables,
        f'</div></div><script type="application/json" class="data">{script}</script></section>',
    ]
    return "\n".join(parts)


def failure_row(number: int, name: str, *cells: object) -> str:
    """`number` is its key in the map's `failures`."""
    others = "".join(f"<td>{escape(str(cell))}" for cell in cells)
    return f'<tr data-failure="{number}"><td><button>{escape(name)}</button>{others}'


def stranded_in_words(failure: str, routers: Sequence[str]) -> str:
    return f"The loss of {failure} cuts off {', '.join(routers) or 'no router'}."


def section(area: Area, failures: Sequence[Failure], naming: Naming, limit: int) -> str:
    """The failures come with the worst first. `limit` of them are listed, or all if it is 0."""
    worst = range(len(failures))[: limit or None]
    only_links = [number for number, failure in enumerate(failures) if failure.cut_off and not failure.router]
    only_routers = sum(bool(failure.cut_off and failure.router) for failure in failures)
    degree = degrees(area)

    def row(number: int, *cells: object) -> str:
        return failure_row(number, failure_name(failures[number], naming), failures[number].cut_off, *cells)

    text = (
        f"Routers: {len(area.routers)}. Links with no alternative: {len(only_links)}. "
        f"Routers whose loss cuts off others: {only_routers}. Choose a failure to see it on the map."
    )
    tables = [
        "<h3>Worst failures</h3><table><tr><th>Failure<th>Routers cut off<th>Paths longer<th>At worst, times",
        *(row(n, f"{failures[n].lengthened:.0%}", f"{failures[n].stretch:.2f}") for n in worst),
        "</table>",
        *map(_note, caveats(area, failures)),
        _list("Links with no alternative", "Link<th>Routers cut off", list(map(row, only_links))),
        _list(
            "Critical routers",
            "Router<th>Neighbours",
            [f"<tr><td>{escape(naming.router(router))}<td>{degree[router]}" for router in critical_routers(area)],
        ),
    ]
    data = map_data(area, naming, failures, [failures[number] for number in worst])
    data["failures"] = {number: _failure_data(failures[number], naming) for number in (*worst, *only_links)}
    return map_section("", area, text, _LEGEND, tables, data)


def _list(title: str, heading: str, rows: Sequence[str]) -> str:
    """A table that can be folded away. `heading` and `rows` are HTML."""
    if not rows:
        return ""
    table = "\n".join([f"<table><tr><th>{heading}", *rows, "</table>"])
    state = " open" if len(rows) < _FOLDED_FROM else ""
    return f"<details{state}><summary>{title} ({len(rows)})</summary>{table}</details>"


def map_data(
    area: Area, naming: Naming, failures: Sequence[Failure] = (), worst: Sequence[Failure] = ()
) -> dict[str, Any]:
    """What report.js draws. Ids are the names in the tables."""
    degree = degrees(area)
    cuts_off: dict[LinkId | str, int] = {}
    for failure in reversed(failures):
        failed: Sequence[LinkId | str] = [failure.router] if failure.router else failure.links
        cuts_off.update(dict.fromkeys(failed, failure.cut_off))
    harmful = [failure for failure in worst if failure.cut_off or failure.lengthened]
    listed = {failure.router for failure in harmful}
    costly = {link for failure in harmful for link in failure.links}
    routers = [
        {
            "id": naming.router(router),
            "address": "" if naming.lacks_addresses and naming.routers else router,  # a drawing's ids are made up
            "neighbours": degree[router],
            "cuts_off": cuts_off.get(router, 0),
            "is_listed": router in listed,
        }
        for router in area.routers
    ]
    links = [
        {
            "id": naming.link(edge.link),
            "from": naming.router(edge.source),
            "to": naming.router(edge.target),
            "back": (back := area.far_ends.get(edge.link)) and naming.link(back),
            "cost": edge.cost,
            "cuts_off": cuts_off.get(edge.link, 0),
            "is_costly": edge.link in costly,
            "is_virtual": edge.link in area.virtual,
        }
        for edge in area.edges
        if edge.address
    ]
    return {
        "area": area.id,
        "routers": routers,
        "lans": [lan for lan in area.lans if lan in area.graph],
        "links": links,
    }


def _failure_data(failure: Failure, naming: Naming) -> dict[str, Any]:
    stranded = list(map(naming.router, failure.stranded))
    return {
        "routers": [naming.router(failure.router)] if failure.router else [],
        "links": list(map(naming.link, failure.links)),
        "stranded": stranded,
        "says": stranded_in_words(failure_name(failure, naming), stranded),
    }
