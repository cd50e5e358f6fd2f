"""Whether a router's firewall keeps state on the traffic that it forwards, which limits the paths that may be made."""

import math
import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from trimtab.errors import RouterError
from trimtab.measure.ruleset import (
    ACCEPT,
    DROP,
    GOTO,
    INVALID,
    JUMP,
    NEW,
    RETURN,
    STATES,
    Rule,
    Table,
    iptables_tables,
    nft_tables,
)

Shell = Callable[[str], tuple[int, str, str]]  # runs a command, and gives its exit code, output and error output

CONNTRACK_SYSCTLS = "/proc/sys/net/netfilter/nf_conntrack_"
# Prints four parts with a line of `#` between, or nothing if no connection is tracked. Once any rule asks for
# tracking, OSPF's own packets are tracked. It fails if some rules are hidden from this user.
_LISTING = """PATH=$PATH:/usr/sbin:/sbin; exec 2>/dev/null
[ "$(cat {sysctls}count)" -gt 0 ] || exit 0
list() {{ command -v $1 >/dev/null || return 0; asked=1; "$@" || hidden=1; }}
echo loose $(cat {sysctls}tcp_loose); echo '#'; list nft -t list ruleset; echo '#'; nft list maps; echo '#'
for ip in {programs}; do
    list ${{ip}}tables-save
    loaded=$(cat /proc/net/${{ip}}_tables_names || {{ [ -d /sys/module/${{ip}}table_filter ] && echo filter; }})
    for table in $loaded; do list ${{ip}}tables-legacy-save -t $table; done
done
[ "$asked" ] && [ -z "$hidden" ]"""
_PARTS = 4
_SLOWER_WHEN_STATEFUL = 6  # times; paths are then already restricted, so a change of rules is less urgent


class Firewall(NamedTuple):
    """What a router's firewall does to the connections that it forwards."""

    keeps_state: bool = False  # it drops a connection of which it sees only one direction
    needs_handshake: bool = False  # it also drops one that began on another path
    is_assumed: bool = False  # connections are tracked, but the rules cannot be read


def read_firewall(shell: Shell, *, with_ipv6: bool = False) -> Firewall:
    """Rules for IPv6 alone count only `with_ipv6`, since otherwise IPv6 is never moved."""
    code, text, _ = shell(_LISTING.format(sysctls=CONNTRACK_SYSCTLS, programs="ip ip6" if with_ipv6 else "ip"))
    if not code and not text.strip():
        return Firewall()
    is_loose = "loose 0\n" not in text
    parts = re.split(r"(?m)^#\n", text, maxsplit=_PARTS - 1)
    if code or len(parts) != _PARTS:
        return Firewall(keeps_state=True, needs_handshake=not is_loose, is_assumed=True)
    _, ruleset, maps, iptables = parts
    families = ("ip", "inet", "ip6") if with_ipv6 else ("ip", "inet")
    return firewall_of([*nft_tables(ruleset, maps, families), *iptables_tables(iptables)], is_loose=is_loose)


def firewall_of(tables: list[Table], *, is_loose: bool = True) -> Firewall:
    """Unless `is_loose`, conntrack finds a connection invalid if it missed the handshake; otherwise it is new."""
    stateful = [(table, name) for table in tables for name in table.policies if _filters_by_state(table, name)]
    state = NEW if is_loose else INVALID
    return Firewall(bool(stateful), any(not _may_accept(table, name, state) for table, name in stateful))


def _filters_by_state(table: Table, base: str) -> bool:
    """Whether this chain and those that it leads to both test a connection's state, and drop something."""
    names = [base]
    rules: list[Rule] = []
    for name in names:
        own = table.chains.get(name, [])
        rules += own
        names += {rule.target for rule in own if rule.verdict in (JUMP, GOTO)}.difference(names)
    can_drop = table.policies[base] == DROP or any(rule.verdict == DROP for rule in rules)
    return can_drop and any(rule.states != STATES for rule in rules)


def _may_accept(table: Table, base: str, state: str) -> bool:
    fates = _fates(table, base, state, {})
    return ACCEPT in fates or (RETURN in fates and table.policies[base] == ACCEPT)


def _fates(table: Table, chain: str, state: str, known: dict[str, set[str]]) -> set[str]:
    """Which of ACCEPT, DROP and RETURN may befall a packet in mid-connection that enters this chain in that state."""
    if chain in known:
        return known[chain]
    fates = known[chain] = set()
    for rule in table.chains.get(chain, []):
        if state not in rule.states or rule.is_special:
            continue
        ends = _fates(table, rule.target, state, known) if rule.verdict in (JUMP, GOTO) else {rule.verdict}
        goes_on = rule.verdict == JUMP and RETURN in ends
        fates |= ends - {RETURN} if rule.verdict == JUMP else ends
        # A rule against just such packets is taken to cover the area's links, wherever it says that it applies.
        is_aimed = ends == {DROP} and (rule.is_not_syn or rule.states == {INVALID})
        if not goes_on and (is_aimed or not rule.is_by_place):
            return fates
    fates.add(RETURN)
    return fates


class FirewallWatch:
    """Reads the firewall again after `every` seconds, and as soon as `revision` gives another value.

    A revision of None means that no connection is tracked, so that no program need be started.
    """

    def __init__(
        self, shell: Shell, every: float, revision: Callable[[], object] = lambda: 0, *, with_ipv6: bool = False
    ) -> None:
        self._shell, self._every, self._revision, self._with_ipv6 = shell, every, revision, with_ipv6
        self._firewall = Firewall(keeps_state=True, is_assumed=True)  # until the router has answered
        self._read_for: object = None
        self._due = -math.inf

    def read(self) -> Firewall:
        """The latest that is known. Call once a poll."""
        now, revision = time.monotonic(), self._revision()
        if revision is None:
            self._firewall = Firewall()
        elif revision != self._read_for or now >= self._due:
            self._due = now + self._every
            with suppress(RouterError):  # the poll itself reports a router that is out of reach
                self._firewall = read_firewall(self._shell, with_ipv6=self._with_ipv6)
                if self._firewall.keeps_state:
                    self._due = now + _SLOWER_WHEN_STATEFUL * self._every
        self._read_for = revision
        return self._firewall
