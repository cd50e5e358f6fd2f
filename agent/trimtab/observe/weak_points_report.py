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
<p class="legend"><b class="over">link with no alternative</b> <b class="warm">other link among the worst failures</b>
<b class="dot weak">router whose loss cuts off others</b> <b class="dot stranded">cut off by the chosen failure</b></p>
</div>"""


def render_weak_points(
    title: str, areas: Iterable[tuple[Area, Sequence[Failure]]], naming: Naming, limit: int, warnings: Sequence[str]
) -> str:
    """Each area comes with its failures, the worst first. `limit` of them are listed, or all if it is 0."""
    style = _asset("page/page.css") + _asset("report/report.css")
    modules = "\n".join(map(_asset, ("page/layout.js", "page/map.js", "report/report.js")))
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
        f"<title>trimtab: {escape(title)}</title><style>{style}</style><h1>Weak points of {escape(title)}</h1>",
        *map(_note, warnings),
        *(_section(area, failures, naming, limit) for area, failures in areas),
        f'<script type="module">{_MODULE_SYNTAX.sub("", modules)}</script></html>\n',
    ]
    return "\n".join(parts)


def _asset(path: str) -> str:
    place, _, name = path.partition("/")
    return (folder(f"observe/{place}") / name).read_text(encoding="utf-8")


def _note(text: str) -> str:
    return f'<p class="note">Note: {escape(text)}.</p>'


def _section(area: Area, failures: Sequence[Failure], naming: Naming, limit: int) -> str:
    worst = range(len(failures))[: limit or None]
    only_links = [number for number, failure in enumerate(failures) if failure.cut_off and not failure.router]
    only_routers = sum(bool(failure.cut_off and failure.router) for failure in failures)
    degree = degrees(area)

    def row(number: int, *cells: object) -> str:
        button = f"<button>{escape(failure_name(failures[number], naming))}</button>"
        return f'<tr data-failure="{number}"><td>{button}{"".join(f"<td>{cell}" for cell in cells)}'

    # No "<" is left in the data, so no name can end the script element.
    data = json.dumps(_map_data(area, failures, naming, worst, only_links)).replace("<", "\\u003c")
    parts = [
        f'<section class="area"><h2>{"All areas as one" if area.id == WHOLE else f"Area {area.id}"}</h2>',
        f"<p>Routers: {len(area.routers)}. Links with no alternative: {len(only_links)}. "
        f"Routers whose loss cuts off others: {only_routers}. Choose a failure to see it on the map.</p>",
        f'<div class="columns">{_FIGURE}<div><h3>Worst failures</h3>',
        "<table><tr><th>Failure<th>Routers cut off<th>Paths longer<th>At worst, times",
        *(row(n, failures[n].cut_off, f"{failures[n].lengthened:.0%}", f"{failures[n].stretch:.2f}") for n in worst),
        "</table>",
        *map(_note, caveats(area, failures)),
        _list(
            "Links with no alternative", "Link<th>Routers cut off", [row(n, failures[n].cut_off) for n in only_links]
        ),
        _list(
            "Critical routers",
            "Router<th>Neighbours",
            [f"<tr><td>{escape(naming.router(router))}<td>{degree[router]}" for router in critical_routers(area)],
        ),
        f'</div></div><script type="application/json" class="data">{data}</script></section>',
    ]
    return "\n".join(parts)


def _list(title: str, heading: str, rows: Sequence[str]) -> str:
    """A table that can be folded away. `heading` and `rows` are HTML."""
    if not rows:
        return ""
    table = "\n".join([f"<table><tr><th>{heading}", *rows, "</table>"])
    state = " open" if len(rows) < _FOLDED_FROM else ""
    return f"<details{state}><summary>{title} ({len(rows)})</summary>{table}</details>"


def _map_data(
    area: Area, failures: Sequence[Failure], naming: Naming, worst: Sequence[int], only_links: Sequence[int]
) -> dict[str, Any]:
    """What report.js draws. `worst` and `only_links` are places in `failures`. Ids are the names in the tables."""
    degree = degrees(area)
    cuts_off: dict[LinkId | str, int] = {}
    for failure in reversed(failures):
        failed: Sequence[LinkId | str] = [failure.router] if failure.router else failure.links
        cuts_off.update(dict.fromkeys(failed, failure.cut_off))
    harmful = [failures[number] for number in worst if failures[number].cut_off or failures[number].lengthened]
    listed = {failure.router for failure in harmful}
    costly = {link for failure in harmful for link in failure.links}
    routers = [
        {"id": naming.router(r), "neighbours": degree[r], "cuts_off": cuts_off.get(r, 0), "is_listed": r in listed}
        for r in area.routers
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
    shown = {number: _failure_data(failures[number], naming) for number in (*worst, *only_links)}
    lans = [lan for lan in area.lans if lan in area.graph]
    return {"area": area.id, "routers": routers, "lans": lans, "links": links, "failures": shown}


def _failure_data(failure: Failure, naming: Naming) -> dict[str, Any]:
    return {
        "router": failure.router and naming.router(failure.router),
        "links": list(map(naming.link, failure.links)),
        "stranded": list(map(naming.router, failure.stranded)),
    }
