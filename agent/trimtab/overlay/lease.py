"""Packets reach our tables only by a mark, and get that mark only while an nftables element lives.

The kernel expires the element, so a killed or frozen agent stops steering without its help.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from trimtab.measure.nft import nft

SECONDS = 12
_FRESH = "table inet trimtab\ndelete table inet trimtab\n"


class MarkCounts(NamedTuple):
    """IPv4 packets forwarded since the last renewal: with a mark of ours, and with someone else's."""

    ours: int = 0
    foreign: int = 0


def mark_counts() -> MarkCounts:
    with suppress(OSError):  # the table has gone with someone's `flush ruleset`, and the renewal brings it back
        counts = re.findall(r"counter packets (\d+)", nft("list chain inet trimtab tidy"))
        return MarkCounts(*map(int, counts[:2]))
    return MarkCounts()


def renew(marks: Mapping[str, int]) -> None:
    """`marks` is by nftables match, the first that fits winning. It all takes effect at once, or not at all."""
    marking = "\n".join(
        f"meta mark 0 meta nfproto @alive {match} meta mark set {mark}" for match, mark in marks.items()
    )
    nft(f"""{_FRESH}table inet trimtab {{
        set alive {{ type nf_proto; flags timeout; elements = {{ ipv4 timeout {SECONDS}s }}; }}
        chain steer {{ type filter hook prerouting priority 50;\n{marking}\n}}
        chain tidy {{ type filter hook forward priority -300;
            meta mark {{ {", ".join(map(str, set(marks.values())))} }} counter meta mark set 0
            meta nfproto ipv4 meta mark != 0 counter; }}
    }}""")


def end() -> None:
    nft(_FRESH)


def rehearse() -> None:
    """Raises OSError if we could not, and changes nothing."""
    nft(_FRESH, "--check")
