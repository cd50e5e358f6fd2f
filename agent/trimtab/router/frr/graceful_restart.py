"""Reads which routers are in graceful restart (RFC 3623) from `show ip ospf database opaque-link`."""

import re

from trimtab.ospf.lsa import to_number, valid_address
from trimtab.router.view import LONGEST_GRACE

_USUAL_GRACE = 120  # RFC 3623's suggested default, for a daemon that does not print the period
_GRACE_LSA = re.compile(r" *(\d+).*?Link State ID: 3\.[\d.]+ .*?Advertising Router: ([\d.]+)", re.DOTALL)


def parse_grace_periods(text: str) -> dict[str, int]:
    """The seconds that each restarting router has asked for, by its id. A grace-LSA reaches only its neighbours."""
    periods = {}
    for record in text.split("LS age:")[1:]:
        if found := _GRACE_LSA.match(record):
            asked = re.search(r"Grace period: ?(\d+)", record)
            period = min(to_number(asked[1]), LONGEST_GRACE) if asked else _USUAL_GRACE
            if to_number(found[1]) < period:  # a restart that has ended leaves its LSA at the greatest age
                periods[valid_address(found[2])] = period
    return periods
