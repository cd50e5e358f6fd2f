"""Builds an LSA from its fields, named as FRR's JSON names them. The text and JSON parsers both call this."""

from collections.abc import Mapping
from typing import Any

from trimtab.errors import printable
from trimtab.ospf.lsa import (
    MAX_COST,
    UNREACHABLE,
    Dump,
    ExternalLsa,
    LinkKind,
    Lsa,
    LsaKey,
    NetworkLsa,
    ParseError,
    RouterLink,
    RouterLsa,
    SummaryLsa,
    to_prefix,
    valid_address,
)

Fields = Mapping[str, Any]

LINKS = {
    "another Router (point-to-point)": (LinkKind.POINT_TO_POINT, "neighborRouterId", "routerInterfaceAddress"),
    "a Transit Network": (LinkKind.TRANSIT, "designatedRouterAddress", "routerInterfaceAddress"),
    "Stub Network": (LinkKind.STUB, "networkAddress", "networkMask"),
    "a Virtual Link": (LinkKind.VIRTUAL, "neighborRouterId", "routerInterfaceAddress"),
}
_NETWORK_LSA_HEAD = 24  # bytes before the attached routers, which take 4 each (RFC 2328, A.4.3)
ABR_FLAG, ASBR_FLAG, VIRTUAL_FLAG = 1, 2, 4  # a router-LSA's B, E and V bits (RFC 2328, A.4.2)


def add_record(dump: Dump, kind: str, area: str, fields: Fields) -> None:
    """Add one LSA to `dump`, or raise ParseError with the LSA's id and what is wrong with it."""
    try:
        key = LsaKey(kind, area, valid_address(fields["linkStateId"]), valid_address(fields["advertisingRouter"]))
        dump.add(key, fields["lsaSeqNumber"], int(fields["lsaAge"]), _build(key, fields))
    except KeyError as error:
        problem = f"is cut off: it has no {printable(error.args[0], 40)}"
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        problem = f"is damaged or cut off: {printable(error)}"
    else:
        return
    raise ParseError(f"the {kind} LSA {printable(fields.get('linkStateId', 'at the end'), 40)} {problem}")


def _build(key: LsaKey, fields: Fields) -> Lsa:
    if key.kind == "router":
        return _router(key, fields)
    if key.kind == "asbr-summary":
        return SummaryLsa(key.area, key.router, key.state_id, _cost(fields["tos0Metric"], UNREACHABLE), True)
    prefix = to_prefix(key.state_id, int(fields["networkMask"]))
    if key.kind == "summary":
        return SummaryLsa(key.area, key.router, prefix, _cost(fields["tos0Metric"], UNREACHABLE), False)
    if key.kind == "network":
        return _network(key, prefix, fields)
    return _external(key, prefix, fields)


def _network(key: LsaKey, prefix: str, fields: Fields) -> NetworkLsa:
    # FRR's JSON misspells the key. The text parser spells it correctly, as a later FRR may.
    attached = tuple(sorted(map(valid_address, fields.get("attchedRouters") or fields["attachedRouters"])))
    expected = (int(fields["length"]) - _NETWORK_LSA_HEAD) // 4
    if len(attached) != expected:
        raise ParseError(f"{len(attached)} of its {expected} routers are listed")
    return NetworkLsa(key.area, key.router, key.state_id, prefix, attached)


def _external(key: LsaKey, prefix: str, fields: Fields) -> ExternalLsa:
    forward = valid_address(fields.get("nssaForwardAddress") or fields["forwardAddress"])
    return ExternalLsa(
        key.area or None,
        key.router,
        prefix,
        _cost(fields["metric"], UNREACHABLE),
        fields["metricType"].lstrip("E").startswith("2"),
        None if forward == "0.0.0.0" else forward,
    )


def _router(key: LsaKey, fields: Fields) -> RouterLsa:
    links = []
    for link in fields.get("routerLinks", {}).values():
        if link["linkType"] not in LINKS:
            raise ParseError(f"unknown link type '{link['linkType']}'")
        kind, target, data = LINKS[link["linkType"]]
        cost = _cost(link["tos0Metric"], MAX_COST)
        links.append(RouterLink(kind, valid_address(link[target]), valid_address(link[data]), cost))
    if len(links) != int(fields["numOfLinks"]):
        raise ParseError(f"{len(links)} of its {fields['numOfLinks']} links are listed")
    flags = int(fields["flags"])
    return RouterLsa(
        key.area,
        key.state_id,
        tuple(links),
        is_abr=bool(flags & ABR_FLAG),
        is_asbr=bool(flags & ASBR_FLAG),
        ends_virtual_link=bool(flags & VIRTUAL_FLAG),
    )


def _cost(value: Any, most: int) -> int:
    if not 0 <= int(value) <= most:
        raise ParseError(f"the metric {value} is out of range")
    return int(value)
