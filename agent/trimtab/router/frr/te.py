"""Reads and sets the values in FRR's traffic-engineering LSAs."""

import re
from collections.abc import Iterator, Mapping

from trimtab.ospf.graph import LinkId
from trimtab.router.finding import PROBLEM, Finding
from trimtab.router.frr.transport import Transport
from trimtab.router.te import Advertised
from trimtab.router.view import SAFE_NAME

_MAX_AGE = 3600  # seconds; RFC 2328's MaxAge, which marks an LSA that is being flushed
_FIELDS = ("Maximum", "Unidirectional Utilized", "Unidirectional Residual")


class FrrTeLsas:
    """`vtysh` must reach every daemon: these settings are zebra's, or from FRR 10 on mgmtd's."""

    def __init__(self, ospfd: Transport, vtysh: Transport) -> None:
        self._ospfd, self._vtysh = ospfd, vtysh

    def read(self) -> dict[LinkId, Advertised]:
        return parse_te(self._ospfd.show("show ip ospf database opaque-area"))

    def advertise(self, values: Mapping[str, tuple[float, float]]) -> None:
        lines = []
        for name, (load, capacity) in values.items():
            lines += _link_params(name, f"use-bw {load / 8:.0f}", f"res-bw {capacity / 8:.0f}")  # in bytes a second
        if lines:
            self._vtysh.configure(lines)

    def withdraw(self) -> None:
        lines, name = [], ""
        for line in self._vtysh.show("show running-config").split("\n"):
            if line.startswith("interface "):
                name = line.split()[1]
            elif re.match(r" +(use|res)-bw ", line) and SAFE_NAME.fullmatch(name):
                lines += _link_params(name, f"no {line.split()[0]}")
        if lines:
            self._vtysh.configure(lines)

    def findings(self) -> Iterator[Finding]:
        if missing := missing_commands(self._ospfd):
            fix = f"under 'router ospf': {' and '.join(map(repr, missing))}"
            if "capability opaque" in missing:
                fix = f"at a quiet time, since it restarts every adjacency, {fix}"
            yield Finding("te", PROBLEM, "ospfd floods no TE LSAs", fix)


def _link_params(name: str, *settings: str) -> list[str]:
    return [f"interface {name}", "link-params", *settings, "exit-link-params"]


def parse_te(text: str) -> dict[LinkId, Advertised]:
    """The links in the output of `show ip ospf database opaque-area`."""
    found = {}
    for record in text.split("LS age:")[1:]:
        age = re.match(r" *(\d{1,5})\b", record)
        router = re.search(r"Advertising Router: ([\d.]+)", record)
        address = re.search(r"Local Interface IP Address.*\n *#0: ([\d.]+)", record)
        if age and int(age[1]) < _MAX_AGE and router and address:
            numbers = (re.search(rf"{field} Bandwidth: (\d+(?:\.\d+)?(?:e\+\d\d)?)", record) for field in _FIELDS)
            most, load, capacity = (8 * float(number[1]) if number else None for number in numbers)
            found[LinkId(router[1], address[1])] = Advertised(most or 0.0, load, capacity)
    return found


def missing_commands(ospfd: Transport) -> list[str]:
    """What `router ospf` still needs before it floods TE LSAs."""
    missing = []
    # The running config shows `capability opaque` only where it is not the default, and the default has changed.
    if "OpaqueCapability flag is enabled" not in ospfd.show("show ip ospf"):
        missing.append("capability opaque")
    if not re.search(r"^ +mpls-te( on)?\s*$", ospfd.show("show running-config"), re.MULTILINE):
        missing.append("mpls-te on")
    return missing
