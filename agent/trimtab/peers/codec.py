"""Reports as JSON. Rows are positional, and readers ignore fields added at the end of any row."""

import json
from collections.abc import Callable, Sequence
from typing import Any

from trimtab.errors import printable
from trimtab.measure.capacity.queue_delay import Lag
from trimtab.measure.discards import DiscardRate
from trimtab.measure.faults import Faults
from trimtab.measure.meter import Ipv6Part, Sample
from trimtab.measure.presence import Presence
from trimtab.measure.sensors import Bursts, Quality
from trimtab.ospf.graph import LinkId
from trimtab.ospf.hops import Hop, Splits
from trimtab.ospf.lsa import MAX_COST, valid_address
from trimtab.ospf.spf_delay import LONGEST_SPF_DELAY, SpfDelay
from trimtab.peers.report import (
    LIFTED,
    Abilities,
    Advice,
    AreaSummary,
    Avoidance,
    CapacityReport,
    CostForecast,
    EdgeLoad,
    Forecast,
    ForecastQuery,
    LinkReport,
    Mark,
    Memory,
    News,
    Orders,
    Pair,
    Planning,
    Report,
    Request,
    Restrictions,
    Stop,
    Turn,
    Usual,
)
from trimtab.router.view import LONGEST_GRACE

Reader = Callable[[Any], Any]

LONGEST_WORD = 32  # characters of a name in a report; a longer one is cut


def encode(report: Report, *, exact: bool = False) -> bytes:
    """Numbers are rounded to save bytes, unless `exact`."""
    return json.dumps(as_fields(report, exact=exact), separators=(",", ":")).encode()


def as_fields(report: Report, *, exact: bool = False) -> dict[str, Any]:
    """One flat table, as recordings hold it."""
    fields = report._asdict()
    for group, (_, readers) in _GROUPS.items():
        fields.update(zip(readers, fields.pop(group), strict=True))
    fields.update({name: dict(fields[name]) for name in ("mix", "memory", "discards")})
    fields["splits"] = split_rows(report.splits, exact=exact)
    if orders := report.planning.orders:
        rows = {router: split_rows(splits, exact=exact) for router, splits in orders.splits.items()}
        fields["orders"] = [*orders[:3], rows]
    if not exact:
        fields.update(zip(_GROUPS["edge"][1], _shortened(report.edge), strict=True))
        fields.update(links=_shortened(report.links), forecasts=_shortened(report.planning.forecasts))
        fields["discards"] = {cause: _shortened(rate) for cause, rate in report.discards.items()}
        fields.update(measured_for=round(report.measured_for, 3), claim=round(report.turn.claim, 3))
    return fields


def _shortened(row: tuple[Any, ...]) -> list[Any]:
    """With each number cut to the digits that matter, at any depth."""
    short = list(row)
    for place, value in enumerate(row):
        if isinstance(value, float):
            short[place] = _few_digits(value)
        elif value and isinstance(value, tuple):
            short[place] = _shortened(value)
    return short


def _few_digits(value: float) -> float:
    """Rates keep four digits, and small numbers such as times five decimals."""
    if value > 100:
        return int(float(f"{value:.4g}"))
    return round(value, 5) or 0


def split_rows(splits: Splits, *, exact: bool) -> dict[str, list[Any]]:
    """By destination, a row for each next hop: our address, the neighbour's id, and its share."""
    return {
        target: [(*hop, share if exact else round(share, 4)) for hop, share in shares.items()]
        for target, shares in splits.items()
    }


def _splits(rows: Any) -> Splits:
    return {
        printable(target, 2000): {Hop(valid_address(row[0]), valid_address(row[1])): _amount(row[2]) for row in shares}
        for target, shares in rows.items()
    }


def _orders(row: Any) -> Orders:
    splits = {valid_address(router): _splits(rows) for router, rows in row[3].items()}
    return Orders(_word(row[0]), _sentence(row[1]), bool(row[2]), splits)


def decode(data: bytes) -> Report:
    """Raises ValueError. A peer holds the key, but it may still be broken. A field that is absent has its default."""
    try:
        fields = json.loads(data)
        found = {name: read(fields[name]) for name, read in REQUIRED.items()}
        found.update({name: read(fields[name]) for name, read in _OPTIONAL.items() if fields.get(name)})
        for group, (kind, readers) in _GROUPS.items():
            named = zip(kind._fields, readers.items(), strict=True)
            found[group] = kind(**{name: read(fields[key]) for name, (key, read) in named if fields.get(key)})
        return Report(**found)
    except (LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"not a report: {error!r}") from None


def _each(read: Reader) -> Reader:
    return lambda rows: tuple(map(read, rows))


def _record(kind: Callable[..., Any], readers: Sequence[Reader]) -> Reader:
    return lambda row: kind(*_row(row, readers))


def _count(value: Any) -> int:
    return int(_amount(value))


def _amount(value: Any) -> float:
    if type(value) not in (int, float) or not 0 <= value <= 1e18:
        raise ValueError("not an amount")
    return float(value)


def _cost(value: Any) -> int:
    if type(value) is not int or not 0 <= value <= MAX_COST:
        raise ValueError("not a cost")
    return value


def _word(value: Any) -> str:
    return printable(value, LONGEST_WORD)


def _sentence(value: Any) -> str:
    return printable(value, 600)


def _maybe(kind: type[Quality | Bursts | Sample | Lag | Ipv6Part | Presence]) -> Reader:
    return lambda row: kind(*map(_amount, row[: len(kind._fields)])) if row else None


def _maybe_amount(value: Any) -> float | None:
    return None if value is None else _amount(value)


def _estimate(row: Any) -> CapacityReport | None:
    return CapacityReport(*_row(row, (_word, _amount, _amount, bool, bool))) if row else None


def _by_neighbour(rows: Any) -> tuple[tuple[str, float], ...]:
    return tuple((valid_address(row[0]), _amount(row[1])) for row in rows)


def decode_stop(row: Any) -> Stop:
    return Stop(valid_address(row[0]), _count(row[1]), min(_count(row[2]), LIFTED), _word(row[3]))


def _spf_delay(row: Any) -> SpfDelay:
    return SpfDelay(*(min(_amount(seconds), LONGEST_SPF_DELAY) for seconds in row[:2]))


def _restart(row: Any) -> tuple[str, float]:
    return valid_address(row[0]), min(_amount(row[1]), LONGEST_GRACE)


def _link(row: Any) -> LinkId:
    return LinkId(valid_address(row[0]), valid_address(row[1]))


def _mark(row: Any) -> Mark:
    return Mark(_link(row[0]), _word(row[1]), bool(row[2]))


def _query(row: Any) -> ForecastQuery:
    return ForecastQuery(valid_address(row[0]), valid_address(row[1]), _word(row[2]), tuple(map(_cost, row[3])))


def _forecast(row: Any) -> Forecast:
    return Forecast(_link(row[0]), _word(row[1]), tuple(CostForecast(*_row(one, _COST_FORECAST)) for one in row[2]))


def decode_avoidance(row: Any) -> Avoidance:
    links = tuple(map(_link, row[1]))
    return Avoidance(_word(row[0]), links, _word(row[2]), _sentence(row[3]), _amount(row[4]))


def decode_memory(stored: Any) -> Memory:
    return {_word(name): tuple(map(_amount, numbers)) for name, numbers in stored.items()}


def _row(row: Any, readers: Sequence[Reader]) -> list[Any]:
    """Each field through its reader. An older recording has fewer fields."""
    return [read(value) for read, value in zip(readers, row, strict=False)]


_LINK: tuple[Reader, ...] = (
    valid_address,
    _word,
    *[_amount] * 6,
    bool,
    _cost,
    _cost,
    _cost,
    _word,
    *map(_maybe, (Quality, Bursts, Sample)),
)
_LINK += (_maybe_amount, _maybe(Lag), _estimate, _maybe(Ipv6Part), _by_neighbour, bool, bool, _amount)
_LINK += (_maybe(Sample), _amount, _maybe(Presence), _maybe(Presence), _record(Faults, (_word, _maybe_amount, _count)))
_COST_FORECAST = (_cost, _amount, _amount, _amount, lambda row: _link(row) if row else None, _amount, _amount)
_request = _record(
    Request, (valid_address, valid_address, _cost, _word, _word, _sentence, _amount, _maybe_amount, bool, bool)
)

REQUIRED: dict[str, Reader] = {
    "router": valid_address,
    "area": valid_address,
    "mode": _word,
    "strategy": _word,
    "digest": _word,
    "measured_for": _amount,
    "interval": lambda value: min(_amount(value), 3600.0),
    "links": _each(_record(LinkReport, _LINK)),
}
_OPTIONAL: dict[str, Reader] = {
    "name": _word,
    "splits": _splits,
    "mix": lambda rates: {_word(name): _amount(rate) for name, rate in rates.items()},
    "discards": lambda rows: {_word(cause): DiscardRate(*map(_amount, row[:2])) for cause, row in rows.items()},
    "news": _each(_record(News, (_count, _word, _word, _word, _sentence, _cost, _cost))),
    "by_proxy": bool,
    "proxied_with": _each(valid_address),
    "every": _amount,
    "other_areas": _each(valid_address),
    "is_guest": bool,
    "stops": _each(decode_stop),
    "unaddressed": _count,
}
# For each of a report's groups: its type, and for each of its fields in order, the key and the reader.
_GROUPS: dict[str, tuple[Any, dict[str, Reader]]] = {
    "edge": (
        EdgeLoad,
        {
            **dict.fromkeys(("edge_in", "edge_out", "edge_dropped"), _amount),
            **dict.fromkeys(("edge_arrived", "delivered"), _maybe(Sample)),
            "edge_ipv6": _maybe(Ipv6Part),
            **dict.fromkeys(("edge_out_presence", "edge_in_presence"), _maybe(Presence)),
        },
    ),
    "abilities": (Abilities, dict.fromkeys(Abilities._fields, bool)),
    "restrictions": (
        Restrictions,
        {
            "symmetry": _word,
            "filters": _each(_word),
            "avoided": _each(decode_avoidance),
            "marks": _each(_mark),
            "restarting": _each(_restart),
            "spf_delay": _spf_delay,
        },
    ),
    "turn": (
        Turn,
        {
            "claim": _amount,
            "on_trial": bool,
            "change": lambda row: (valid_address(row[0]), _cost(row[1]), _cost(row[2])),
            "pair": _record(Pair, (_link, _cost, _link, _cost, _word, _sentence, bool)),
            "awaits_approval": bool,
        },
    ),
    "planning": (
        Planning,
        {
            "request": _request,
            "more_requests": _each(_request),
            "orders": _orders,
            "advice": _each(_record(Advice, (valid_address, valid_address, _cost, _sentence))),
            "queries": _each(_query),
            "forecasts": _each(_forecast),
            "remark": _sentence,
            "memory": decode_memory,
        },
    ),
    "summary": (
        AreaSummary,
        {
            "area_reporting": _count,
            "area_symmetry": _word,
            "area_restarting": _each(valid_address),
            "area_marks": _each(_mark),
            "area_usual": lambda row: Usual(max(1, _cost(row[0])), _amount(row[1])),
        },
    ),
}
