"""One self-contained page: load and loss over time under each policy, and every change."""

import math
from collections.abc import Callable, Iterable, Sequence
from html import escape

from trimtab.sim.outcome import Moment, Outcome, comparison
from trimtab.units import format_clock, percent

_COLOURS = ("#777777", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")  # told apart by the colour-blind too
_WIDTH, _LEFT, _TOP, _BOTTOM = 900, 56, 10, 26
_TICKS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 43200, 86400, 7 * 86400, 30 * 86400)
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 960px; margin: 2em auto; padding: 0 1em; color: #222 }
table { border-collapse: collapse; display: block; overflow-x: auto }
th, td { text-align: left; padding: .25em .9em .25em 0; border-bottom: 1px solid #ddd; vertical-align: top }
td:not(:last-child) { white-space: nowrap }
svg { width: 100%; font-size: 12px } svg text { fill: #555 }
b { margin-right: 1.2em }
"""


def render_report(title: str, outcomes: Sequence[Outcome]) -> str:
    legend = "".join(f'<b style="color:{_colour(n)}">■ {escape(o.policy)}</b>' for n, o in enumerate(outcomes))
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>trimtab: {escape(title)}</title><style>{_STYLE}</style><h1>Simulation of {escape(title)}</h1>",
        _table(comparison(outcomes)),
        f"<h2>Busiest link</h2><p>{legend}<br>Offered load over capacity. Each dot is a cost change.</p>",
        _chart(outcomes, lambda moment: moment.busiest, 300, least=1.0),
        "<h2>Traffic lost</h2>",
        _chart(outcomes, lambda moment: moment.loss, 150, least=0.01),
    ]
    for outcome in (o for o in outcomes if o.changes or o.remarks):
        parts.append(f"<h2>What {escape(outcome.policy)} did</h2>")
        rows = [
            (format_clock(c.seconds), c.link, f"{c.old_cost} → {c.cost}", c.reason, c.text) for c in outcome.changes
        ]
        parts.append(_table([("Time", "Link", "Cost", "Reason", "Why"), *rows]) if rows else "<p>Nothing.</p>")
        parts += [f"<p>At the end: {escape(remark)}</p>" for remark in outcome.remarks]
    return "\n".join([*parts, "</html>\n"])


def _colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def _table(rows: Iterable[Sequence[str]]) -> str:
    lines = (
        "".join(f"<td>{escape(cell)}" if number else f"<th>{escape(cell)}" for cell in row)
        for number, row in enumerate(rows)
    )
    return "<table><tr>" + "\n<tr>".join(lines) + "</table>"


def _chart(outcomes: Sequence[Outcome], value: Callable[[Moment], float], height: int, least: float) -> str:
    end = max(outcome.seconds for outcome in outcomes)
    top = 1.05 * max(least, *(value(moment) for outcome in outcomes for moment in outcome.moments))

    def x(seconds: float) -> str:
        return f"{_LEFT + (_WIDTH - _LEFT - 24) * seconds / end:.1f}"

    def y(level: float) -> str:
        return f"{_TOP + (height - _TOP - _BOTTOM) * (1 - level / top):.1f}"

    parts = [f'<svg viewBox="0 0 {_WIDTH} {height}" role="img">']
    decade = 10 ** math.floor(math.log10(top / 2))
    step = max(0.01, next(decade * n for n in (0.5, 1, 2, 5, 10) if top / (decade * n) <= height / 40))
    for level in (step * n for n in range(int(top / step) + 1)):
        parts.append(f'<path d="M{x(0)} {y(level)}H{x(end)}" stroke="#ddd"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y(level)}" dy="4" text-anchor="end">{percent(level)}</text>')
    for seconds in range(0, int(end) + 1, next(tick for tick in _TICKS if end / tick <= 9)):
        parts.append(f'<text x="{x(seconds)}" y="{height - 6}" text-anchor="middle">{format_clock(seconds)}</text>')
    if least == 1:
        parts.append(f'<path d="M{x(0)} {y(1)}H{x(end)}" stroke="#c00" stroke-dasharray="4"/>')
    for number, outcome in enumerate(outcomes):
        steps = "".join(f"H{x(moment.seconds)}V{y(value(moment))}" for moment in outcome.moments)
        path = f"M{x(0)} {y(value(outcome.moments[0]))}{steps}H{x(end)}"
        parts.append(f'<path d="{path}" fill="none" stroke="{_colour(number)}" stroke-width="1.5"/>')
        at = {moment.seconds: moment for moment in outcome.moments}
        for change in outcome.changes if least == 1 else ():
            label = escape(f"{change.link} {change.old_cost} → {change.cost}: {change.text}")
            place = f'cx="{x(change.seconds)}" cy="{y(value(at[change.seconds]))}"'
            parts.append(f'<circle {place} r="4" fill="{_colour(number)}"><title>{label}</title></circle>')
    return "\n".join([*parts, "</svg>"])
