"""What `trimtab check` and the running agent say about a router."""

from collections.abc import Iterator
from typing import NamedTuple

OK, ADVICE, WARNING, PROBLEM = "ok", "advice", "warning", "problem"


class Finding(NamedTuple):
    """The result of one check, and what to do about it."""

    check: str
    level: str
    text: str
    fix: str | None = None
    router: str | None = None  # its name, if it is remote


def slow_failover(interfaces: set[str], fix: str) -> Iterator[Finding]:
    if interfaces:
        text = (
            f"if {', '.join(sorted(interfaces))} fails with its carrier up, traffic is lost for the whole dead interval"
        )
        yield Finding("failover", ADVICE, text, fix)
