"""What `trimtab check` and the running agent say about a router."""

from typing import NamedTuple

OK, ADVICE, WARNING, PROBLEM = "ok", "advice", "warning", "problem"


class Finding(NamedTuple):
    """The result of one check, and what to do about it."""

    check: str
    level: str
    text: str
    fix: str | None = None
    router: str | None = None  # its name, if it is remote
