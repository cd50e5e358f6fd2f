"""Reports as JSON. Rows are positional, and readers ignore fields added at the end of any row."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from trimtab.errors import printable
from trimtab.measure.discards import DiscardRate
from trimtab.measure.meter import Ipv6Part, Sample
from trimtab.measure.queue_delay import Lag
from trimtab.measure.sensors import Bursts, Quality
from trimtab.ospf.graph import LinkId
from trimtab.ospf.hops import Hop, Splits
from trimtab.ospf.lsa import MAX_COST, valid_address
from trimtab.ospf.spf_delay import LONGEST_SPF_DELAY, SpfDelay
from trimtab.peers.report import (
    Advice,
    Avoidance,
    CapacityReport,
    CostForecast,
    Forecast,
    ForecastQuery,
    LinkReport,
    Mark,
    Memory,
    News,
    Orders,
    Pair,
    Report,
    Request,
    Usual,
)
from trimtab.router.graceful_restart import LONGEST_GRACE

LONGEST_WORD = 32  # characters of a name in a report; a longer one is cut


def encode(report: Report, *, exact: bool = False) -> bytes:
    """Numbers are rounded to save bytes, unless `exact`."""
    return json.dumps(as_fields(report, exact=exact), separators=(",", ":")).encode()


def as_fields(report: Report, *, exact: bool = False) -> dict[str, Any]:
    fields = {**report._asdict(), "splits": split_rows(report.splits, exact=exact)}
    fields.update(mix=dict(report.mix), memory=dict(report.memory), discards=dict(report.discards))
    if orders := report.orders:
        fields["orders"] = [
            *orders[:3],
            {router: split_rows(splits, exact=exact) for router, splits in orders.splits.items()},
        ]
    if not exact:
        for name in ("links", "delivered", "edge_ipv6", "forecasts"):
            if fields[name]:
                fields[name] = _shortened(fields[name])
        fields["discards"] = {cause: _shortened(rate) for cause, rate in report.discards.items()}
        fields.update(edge_in=_few_digits(report.edge_in), edge_out=_few_digits(report.edge_out))
        fields.update(measured_for=round(report.measured_for, 3), claim=round(report.claim, 3))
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


def decode(data: bytes, defaults: Mapping[str, Any] | None = None) -> Report:
    """Raises ValueError. A peer holds the key, but it may still be broken."""
    try:
        fields = {**defaults, **json.loads(data)} if defaults else json.loads(data)
        return Report(
            router=valid_address(fields["router"]),
            area=valid_address(fields["area"]),
            mode=_word(fields["mode"]),
            strategy=_word(fields["strategy"]),
            digest=_word(fields["digest"]),
            measured_for=_amount(fields["measured_for"]),
            interval=min(_amount(fields["interval"]), 3600.0),
            links=tuple(LinkReport(*_row(row, _LINK)) for row in fields["links"]),
            edge_in=_amount(fields["edge_in"]),
            edge_out=_amount(fields["edge_out"]),
            can_plan=bool(fields["can_plan"]),
            claim=_amount(fields["claim"]),
            on_trial=bool(fields["on_trial"]),
            request=Request(*_row(fields["request"], _REQUEST)) if fields["request"] else None,
            remark=_sentence(fields["remark"]),
            by_proxy=bool(fields["by_proxy"]),
            mix={_word(name): _amount(rate) for name, rate in fields["mix"].items()},
            memory=decode_memory(fields["memory"]),
            name=_word(fields["name"]),
            awaits_approval=bool(fields["awaits_approval"]),
            news=tuple(News(*_row(row, _NEWS)) for row in fields["news"]),
            can_split=bool(fields["can_split"]),
            splits=_splits(fields["splits"]),
            orders=_orders(fields["orders"]) if fields["orders"] else None,
            # The oldest recordings have none of these.
            delivered=_maybe(Sample)(fields.get("delivered")),
            discards={_word(k): DiscardRate(*_row(row, _TWO)) for k, row in fields.get("discards", {}).items()},
            filters=tuple(map(_word, fields.get("filters", ()))),
            avoided=tuple(map(decode_avoidance, fields.get("avoided", ()))),
            takes_probes=bool(fields.get("takes_probes")),
            symmetry=_word(fields.get("symmetry", "")),
            pair=_pair(fields.get("pair")),
            moves_exits=bool(fields.get("moves_exits")),
            edge_ipv6=_maybe(Ipv6Part)(fields.get("edge_ipv6")),
            moves_ipv6=bool(fields.get("moves_ipv6")),
            more_requests=tuple(Request(*_row(row, _REQUEST)) for row in fields.get("more_requests", ())),
            change=_change(fields.get("change")),
            advice=tuple(Advice(*_row(row, _ADVICE)) for row in fields.get("advice", ())),
            area_reporting=int(_amount(fields.get("area_reporting", 0))),
            area_symmetry=_word(fields.get("area_symmetry", "")),
            proxied_with=tuple(map(valid_address, fields.get("proxied_with", ()))),
            every=_amount(fields.get("every", 0)),
            queries=tuple(map(_query, fields.get("queries", ()))),
            forecasts=tuple(map(_forecast, fields.get("forecasts", ()))),
            spf_delay=_spf_delay(fields.get("spf_delay")),
            restarting=tuple(map(_restart, fields.get("restarting", ()))),
            area_restarting=tuple(map(valid_address, fields.get("area_restarting", ()))),
            marks=tuple(map(_mark, fields.get("marks", ()))),
            area_marks=tuple(map(_mark, fields.get("area_marks", ()))),
            area_usual=_usual(fields.get("area_usual")),
        )
    except (LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"not a report: {error!r}") from None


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


def _maybe(kind: type[Quality | Bursts | Sample | Lag | Ipv6Part]) -> Callable[[Any], Any]:
    return lambda row: kind(*map(_amount, row[: len(kind._fields)])) if row else None


def _maybe_amount(value: Any) -> float | None:
    return None if value is None else _amount(value)


def _estimate(row: Any) -> CapacityReport | None:
    return CapacityReport(*_row(row, (_word, _amount, _amount, bool, bool))) if row else None


def _by_neighbour(rows: Any) -> tuple[tuple[str, float], ...]:
    return tuple((valid_address(row[0]), _amount(row[1])) for row in rows)


def _spf_delay(row: Any) -> SpfDelay | None:
    return SpfDelay(*(min(_amount(seconds), LONGEST_SPF_DELAY) for seconds in row[:2])) if row else None


def _restart(row: Any) -> tuple[str, float]:
    return valid_address(row[0]), min(_amount(row[1]), LONGEST_GRACE)


def _link(row: Any) -> LinkId:
    return LinkId(valid_address(row[0]), valid_address(row[1]))


def _mark(row: Any) -> Mark:
    return Mark(_link(row[0]), _word(row[1]), bool(row[2]))


def _usual(row: Any) -> Usual | None:
    return Usual(max(1, _cost(row[0])), _amount(row[1])) if row else None


def _change(row: Any) -> tuple[str, int, int] | None:
    return (valid_address(row[0]), _cost(row[1]), _cost(row[2])) if row else None


def _pair(row: Any) -> Pair | None:
    return Pair(*_row(row, (_link, _cost, _link, _cost, _word, _sentence, bool))) if row else None


def _query(row: Any) -> ForecastQuery:
    return ForecastQuery(valid_address(row[0]), valid_address(row[1]), _word(row[2]), tuple(map(_cost, row[3])))


def _forecast(row: Any) -> Forecast:
    return Forecast(_link(row[0]), _word(row[1]), tuple(CostForecast(*_row(one, _COST_FORECAST)) for one in row[2]))


def decode_avoidance(row: Any) -> Avoidance:
    links = tuple(map(_link, row[1]))
    return Avoidance(_word(row[0]), links, _word(row[2]), _sentence(row[3]), _amount(row[4]))


def decode_memory(stored: Any) -> Memory:
    return {_word(name): tuple(map(_amount, numbers)) for name, numbers in stored.items()}


def _row(row: Any, readers: Sequence[Callable[[Any], Any]]) -> list[Any]:
    """Each field through its reader. An older sender has fewer fields, and a newer one more."""
    return [read(value) for read, value in zip(readers, row, strict=False)]


_LINK: tuple[Callable[[Any], Any], ...] = (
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
_TWO = (_amount, _amount)
_REQUEST = (valid_address, valid_address, _cost, _word, _word, _sentence, _amount, _maybe_amount, bool)
_COST_FORECAST = (_cost, _amount, _amount, _amount, lambda row: _link(row) if row else None, _amount, _amount)
_ADVICE = (valid_address, valid_address, _cost, _sentence)
_NEWS = (lambda serial: int(_amount(serial)), _word, _word, _word, _sentence, _cost, _cost)
