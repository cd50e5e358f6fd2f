"""One self-contained page: load and loss over time under each policy, and every change."""

import math
from collections.abc import Sequence
from html import escape

from trimtab.sim.outcome import Outcome, comparison
from trimtab.units import format_clock, percent

_COLOURS = ("#777777", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")  # told apart by the colour-blind too
# A chart's width and margins, in pixels.
_WIDTH = 900
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 24, 10, 26
_LINE = 1.5  # the narrowest curve
_HEADROOM = 1.05  # the top of a chart, over its highest value
_PIXELS_PER_GRID_LINE = 40  # of a chart's height, at least
_FINEST_GRID = 0.01  # since the labels are whole percentages
_MOST_TIME_STEPS = 9
# The seconds that may lie between two labels of the time axis.
_TICKS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 43200, 86400, 7 * 86400, 30 * 86400)
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 960px; margin: 2em auto; padding: 0 1em; color: #222 }
table { border-collapse: collapse; display: block; overflow-x: auto }
th, td { text-align: left; padding: .25em .9em .25em 0; border-bottom: 1px solid #ddd; vertical-align: top }
td:not(:last-child) { white-space: nowrap }
svg { width: 100%; font-size: 12px } svg text { fill: #555 }
b { margin-right: 1.2em }
"""

Curve = list[tuple[float, float]]  # seconds, and the share that holds from then


def render_report(title: str, outcomes: Sequence[Outcome]) -> str:
    """The HTML page that compares the outcomes of one experiment."""
    legend = "".join(f'<b style="color:{_colour(n)}">■ {escape(o.policy)}</b>' for n, o in enumerate(outcomes))
    has_tcp = any(outcome.tcp for outcome in outcomes)
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>trimtab: {escape(title)}</title><style>{_STYLE}</style><h1>Simulation of {escape(title)}</h1>",
        _table(comparison(outcomes)),
        f"<h2>Busiest link</h2><p>{legend}<br>Offered load over capacity. Each dot is a cost change, "
        "and each tick under the curves is a change of split ratios.</p>",
        _load_chart(outcomes),
        "<h2>Traffic lost</h2>" + "<p>TCP backs off, so this is what its users wanted and never got.</p>" * has_tcp,
        _loss_chart(outcomes),
    ]
    for outcome in outcomes:
        if outcome.changes or outcome.split_times or outcome.remarks:
            parts += _what_it_did(outcome)
    return "\n".join([*parts, "</html>\n"])


def _what_it_did(outcome: Outcome) -> list[str]:
    """The section with one policy's changes and its last notes."""
    parts = [f"<h2>What {escape(outcome.policy)} did</h2>"]
    rows = [(format_clock(c.seconds), c.link, f"{c.old_cost} → {c.cost}", c.reason, c.text) for c in outcome.changes]
    if rows:
        parts.append(_table([("Time", "Link", "Cost", "Reason", "Why"), *rows]))
    if times := outcome.split_times:
        when = f"from {format_clock(times[0])} to {format_clock(times[-1])}"
        parts.append(
            f"<p>It changed split ratios {len(times)} times, {when}. At the end {len(outcome.splits)} were uneven.</p>"
        )
    elif not rows:
        parts.append("<p>Nothing.</p>")
    return parts + [f"<p>At the end: {escape(remark)}</p>" for remark in outcome.remarks]


def _colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def _table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the heading."""
    heading, *body = rows
    lines = ["".join(f"<th>{escape(cell)}" for cell in heading)]
    lines += ["".join(f"<td>{escape(cell)}" for cell in row) for row in body]
    return "<table><tr>" + "\n<tr>".join(lines) + "</table>"


def _load_chart(outcomes: Sequence[Outcome]) -> str:
    curves = [[(moment.seconds, moment.busiest) for moment in outcome.moments] for outcome in outcomes]
    chart = _Chart(curves, max(outcome.seconds for outcome in outcomes), height=300, least_top=1.0)
    chart.add_limit(1)
    for number, outcome in enumerate(outcomes):
        chart.add_changes(outcome, number)
    return chart.svg()


def _loss_chart(outcomes: Sequence[Outcome]) -> str:
    end = max(outcome.seconds for outcome in outcomes)
    return _Chart(list(map(_losses, outcomes)), end, height=150, least_top=0.01).svg()


def _losses(outcome: Outcome) -> Curve:
    if outcome.tcp:
        return [(one.seconds, min(1.0, one.undelivered / one.wanted) if one.wanted else 0.0) for one in outcome.tcp]
    return [(moment.seconds, moment.loss) for moment in outcome.moments]


class _Chart:
    """An SVG chart of shares over `end` seconds. Its top fits all the curves, and is at least `least_top`."""

    def __init__(self, curves: Sequence[Curve], end: float, height: int, least_top: float) -> None:
        self._curves, self._end, self._height = curves, end, height
        self._top = _HEADROOM * max(least_top, *(value for curve in curves for _, value in curve))
        self._parts = [f'<svg viewBox="0 0 {_WIDTH} {height}" role="img">']
        self._add_grid()
        self._add_time_labels()
        for number in range(len(curves)):
            self._add_curve(number)

    def _x(self, seconds: float) -> str:
        return f"{_LEFT + (_WIDTH - _LEFT - _RIGHT) * seconds / self._end:.1f}"

    def _y(self, level: float) -> str:
        return f"{_TOP + (self._height - _TOP - _BOTTOM) * (1 - level / self._top):.1f}"

    def _across(self, level: float) -> str:
        """The path of a horizontal line."""
        return f"M{self._x(0)} {self._y(level)}H{self._x(self._end)}"

    def _add_grid(self) -> None:
        decade = 10 ** math.floor(math.log10(self._top / 2))
        round_steps = (decade * n for n in (0.5, 1, 2, 5, 10))
        most_lines = self._height / _PIXELS_PER_GRID_LINE
        step = max(_FINEST_GRID, next(step for step in round_steps if self._top / step <= most_lines))
        for line in range(int(self._top / step) + 1):
            level = step * line
            self._parts += [
                f'<path d="{self._across(level)}" stroke="#ddd"/>',
                f'<text x="{_LEFT - 6}" y="{self._y(level)}" dy="4" text-anchor="end">{percent(level)}</text>',
            ]

    def _add_time_labels(self) -> None:
        step = next(tick for tick in _TICKS if self._end / tick <= _MOST_TIME_STEPS)
        for seconds in range(0, int(self._end) + 1, step):
            place = f'x="{self._x(seconds)}" y="{self._height - 6}"'
            self._parts.append(f'<text {place} text-anchor="middle">{format_clock(seconds)}</text>')

    def add_limit(self, level: float) -> None:
        self._parts.append(f'<path d="{self._across(level)}" stroke="#c00" stroke-dasharray="4"/>')

    def _add_curve(self, number: int) -> None:
        """Each is narrower than the one under it, so that equal curves all show."""
        curve, width = self._curves[number], _LINE * (2 * (len(self._curves) - number) - 1)
        steps = "".join(f"H{self._x(seconds)}V{self._y(value)}" for seconds, value in curve)
        path = f"M{self._x(0)} {self._y(curve[0][1])}{steps}H{self._x(self._end)}"
        self._parts.append(
            f'<path class="curve" d="{path}" fill="none" stroke="{_colour(number)}" stroke-width="{width}"/>'
        )

    def add_changes(self, outcome: Outcome, number: int) -> None:
        """A dot on the curve for each cost change, with its reason as a tooltip; and a tick for each of ratios."""
        value_at, colour = dict(self._curves[number]), _colour(number)
        for change in outcome.changes:
            label = escape(f"{change.link} {change.old_cost} → {change.cost}: {change.text}")
            place = f'cx="{self._x(change.seconds)}" cy="{self._y(value_at[change.seconds])}"'
            self._parts.append(f'<circle {place} r="4" fill="{colour}" stroke="#fff"><title>{label}</title></circle>')
        if ticks := "".join(dict.fromkeys(f"M{self._x(seconds)} {self._y(0)}v-8" for seconds in outcome.split_times)):
            self._parts.append(f'<path class="ratios" d="{ticks}" stroke="{colour}"/>')

    def svg(self) -> str:
        return "\n".join([*self._parts, "</svg>"])
