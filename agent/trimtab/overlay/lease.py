"""Packets reach our tables only by a mark, and get that mark only while an nftables element lives.

The kernel expires the element, so a killed or frozen agent stops steering without its help.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from trimtab.measure.linux.nft import nft

# How long the element lives. Chosen: a shorter lease ends a dead agent's steering sooner, and runs nft more often.
SECONDS = 12
# Declaring the table first makes the deletion succeed whether or not it exists.
_DELETE_TABLE = "table inet trimtab\ndelete table inet trimtab\n"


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
    """Marks packets for another SECONDS. It all takes effect at once, or not at all. Raises OSError.

    `marks` holds the mark for each nftables match, and the first match that fits wins. Our marks are counted and
    cleared again once the packet has been routed.
    """
    marking = "\n".join(
        f"meta mark 0 meta nfproto @alive {match} meta mark set {mark}" for match, mark in marks.items()
    )
    our_marks = ", ".join(map(str, set(marks.values())))
    nft(f"""{_DELETE_TABLE}table inet trimtab {{
        set alive {{ type nf_proto; flags timeout; elements = {{ ipv4 timeout {SECONDS}s }}; }}
        chain steer {{ type filter hook prerouting priority 50;\n{marking}\n}}
        chain tidy {{ type filter hook forward priority -300;
            meta mark {{ {our_marks} }} counter meta mark set 0
            meta nfproto ipv4 meta mark != 0 counter; }}
    }}""")


def end() -> None:
    """Stops the marking at once. Raises OSError."""
    nft(_DELETE_TABLE)


def check_nftables() -> None:
    """Raises OSError if nftables cannot be used here. It changes nothing."""
    nft(_DELETE_TABLE, "--check")
