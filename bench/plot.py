"""Draws the README's plot: what users get over time on real FRR, on static costs and with trimtab."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from html import escape
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from bench.common import Run, table
from trimtab.control.policy import DEFAULT_POLICY
from trimtab.lab.narrator import Narrator
from trimtab.lab.network import open_labs
from trimtab.lab.tcp import Usage
from trimtab.scenarios.model import load_scenario

PICTURE = Path(__file__).parents[1] / "docs/gain.svg"

_TITLES = {"downloads": "A link is offered 140 % of its capacity", "rain": "Rain slows a radio from 20 to 5 Mbit/s"}
_SEED = 0  # as in `make demo`
_STEP = 3  # seconds that one point covers; fewer would show mostly the downloads' own bursts

# Mid-tones with a contrast of at least 3.8 against both white and near-black, since the picture has no background.
_INK, _STATIC, _MANAGED = "#757c85", "#d55e00", "#1c84d0"
_STATIC_LINE = f'stroke="{_STATIC}" stroke-width="2.5" stroke-dasharray="6 4"'
_MANAGED_LINE = f'stroke="{_MANAGED}" stroke-width="2.5"'
_CHANGE_LINE = f'stroke="{_INK}" stroke-width="1.5" stroke-dasharray="2 3"'
_SHADE = f'fill="{_INK}" fill-opacity="0.14"'

# The layout, in pixels: a column for each scenario, and a row for each measure.
_WIDTH, _HEIGHT = 880, 478
_LEFT, _TOP = 36, 62
_CHART_WIDTH, _CHART_HEIGHT = 384, 140
_COLUMN_PITCH, _ROW_PITCH = 444, 196
_MOST_GRID_STEPS = 4
_SECONDS_PER_TICK = 10


class Comparison(NamedTuple):
    """One scenario in two labs. Times are seconds from the start of the traffic; `fades` are their starts and ends."""

    name: str
    seconds: int
    static: Usage
    managed: Usage
    changes: Sequence[float]
    fades: Sequence[tuple[float, float]]


def plot(run: Run) -> None:
    """the downloads and rain scenarios on real FRR, drawn into docs/gain.svg"""
    comparisons = [_compare(name) for name in _TITLES]
    PICTURE.write_text(draw(comparisons))
    heading = ("Scenario", "Costs", "Goodput, Mbit/s", "Abandoned", "Median download, s", "Changes at, s")
    table(heading, (row for comparison in comparisons for row in _rows(comparison)))
    for one in comparisons:
        run.at_most(f"{one.name}: share abandoned, against static's", one.managed.abandoned, one.static.abandoned)


def _compare(name: str) -> Comparison:
    """Sends the same downloads through two labs at once, of which only one has agents."""
    scenario = load_scenario(name)
    seconds = round(scenario.patience)
    with open_labs([scenario, scenario]) as (static_lab, lab):
        lab.start_agents(DEFAULT_POLICY)
        static = static_lab.start_tcp(seconds, _SEED)
        managed = lab.start_tcp(seconds, _SEED)
        narrator = Narrator(lab, lambda _: None)
        narrator.started = managed.began
        while managed.elapsed() < seconds:
            time.sleep(1)
            narrator.tell(None)
        changes = [change["seconds"] for change in narrator.changes]
        fades = [(fade.start, min(seconds, fade.start + fade.lasts)) for fade in scenario.fade]
        return Comparison(name, seconds, static.finish(), managed.finish(), changes, fades)


def _rows(comparison: Comparison) -> Iterator[tuple[object, ...]]:
    changes = ", ".join(f"{second:.0f}" for second in comparison.changes)
    for costs, usage, when in (("static", comparison.static, ""), ("trimtab", comparison.managed, changes)):
        goodput = f"{fmean(usage.goodput) / 1e6:.1f}"
        yield comparison.name, costs, goodput, f"{usage.abandoned:.1%}", usage.download_time(0.5), when


def _median_download(usage: Usage, start: int) -> float | None:
    """In seconds, of the downloads that began in the step from `start`; None if there were none."""
    began = [item for item in usage.downloads if start <= item.start < start + _STEP]
    return Usage(began, ()).download_time(0.5)


def _goodput(usage: Usage, start: int) -> float | None:
    """The mean Mbit/s in the step from `start`; None if the traffic had ended."""
    rates = usage.goodput[start : start + _STEP]
    return fmean(rates) / 1e6 if rates else None


Measure = Callable[[Usage, int], float | None]
_MEASURES: dict[str, Measure] = {
    "Median download time in seconds (lower is better)": _median_download,
    "Delivered to users in Mbit/s": _goodput,
}


def draw(comparisons: Sequence[Comparison]) -> str:
    """The whole picture, as SVG."""
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}" viewBox="0 0 {_WIDTH} {_HEIGHT}"'
        f' font-family="Helvetica, Arial, sans-serif" font-size="14" fill="{_INK}" role="img">',
        "<title>Download time and delivered traffic on real FRR, on static costs and with trimtab</title>",
    ]
    for column, comparison in enumerate(comparisons):
        left = _LEFT + column * _COLUMN_PITCH
        parts.append(_text(left, 20, _TITLES[comparison.name], 'font-size="17" font-weight="bold"'))
        for row, (label, measure) in enumerate(_MEASURES.items()):
            top = _TOP + row * _ROW_PITCH
            parts += [f'<g transform="translate({left} {top})">', *_chart(comparison, label, measure), "</g>"]
        middle = left + _CHART_WIDTH / 2
        parts.append(_text(middle, _HEIGHT - 42, "Seconds since the downloads began", 'text-anchor="middle"'))
    return "\n".join([*parts, *_legend(), "</svg>\n"])


def _chart(comparison: Comparison, label: str, measure: Measure) -> Iterator[str]:
    """One measure of one scenario, with its top left corner at the origin."""
    static = _points(comparison.static, comparison.seconds, measure)
    managed = _points(comparison.managed, comparison.seconds, measure)
    grid = _grid(max(value for _, value in static + managed))

    def x(second: float) -> float:
        return _CHART_WIDTH * second / comparison.seconds

    def y(value: float) -> float:
        return _CHART_HEIGHT * (1 - value / grid[-1])

    yield _text(0, -12, label)
    for start, end in comparison.fades:
        yield f'<rect x="{x(start):.1f}" width="{x(end - start):.1f}" height="{_CHART_HEIGHT}" {_SHADE}/>'
    for value in grid:
        yield _line([(0, y(value)), (_CHART_WIDTH, y(value))], f'stroke="{_INK}" stroke-opacity="0.3"')
        yield _text(-8, y(value) + 5, f"{value:g}", 'text-anchor="end"')
    for tick in range(0, comparison.seconds + 1, _SECONDS_PER_TICK):
        yield _text(x(tick), _CHART_HEIGHT + 18, str(tick), 'text-anchor="middle"')
    for second in comparison.changes:
        yield _line([(x(second), 0), (x(second), _CHART_HEIGHT)], _CHANGE_LINE)
    for points, style in ((static, _STATIC_LINE), (managed, _MANAGED_LINE)):
        yield _line([(x(second), y(value)) for second, value in points], style)


def _points(usage: Usage, seconds: int, measure: Measure) -> list[tuple[float, float]]:
    """The middle of each whole step, with the measure's value in it."""
    values = {start: measure(usage, start) for start in range(0, seconds - _STEP + 1, _STEP)}
    return [(start + _STEP / 2, value) for start, value in values.items() if value is not None]


def _grid(highest: float) -> list[float]:
    """Round values from zero, of which the last is at least `highest`."""
    power = 10 ** math.floor(math.log10(highest / _MOST_GRID_STEPS))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor * _MOST_GRID_STEPS >= highest)
    return [step * number for number in range(math.ceil(highest / step) + 1)]


def _legend() -> Iterator[str]:
    middle = _HEIGHT - 14
    yield _line([(150, middle), (180, middle)], _STATIC_LINE)
    yield _text(188, middle + 5, "Static OSPF", f'fill="{_STATIC}" font-weight="bold"')
    yield _line([(300, middle), (330, middle)], _MANAGED_LINE)
    yield _text(338, middle + 5, "With trimtab", f'fill="{_MANAGED}" font-weight="bold"')
    yield _line([(460, middle - 9), (460, middle + 9)], _CHANGE_LINE)
    yield _text(470, middle + 5, "trimtab changes a cost")
    yield f'<rect x="650" y="{middle - 8}" width="26" height="16" {_SHADE}/>'
    yield _text(684, middle + 5, "Rain")


def _line(points: Sequence[tuple[float, float]], style: str) -> str:
    joined = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polyline points="{joined}" fill="none" stroke-linejoin="round" {style}/>'


def _text(x: float, y: float, text: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(text)}</text>'
