"""Where our policy rules must stand among the operator's for our tables to be consulted at all."""

from collections.abc import Collection, Sequence

from trimtab.overlay.fib import MAIN, Rule


def places(rules: Sequence[Rule]) -> list[Rule]:
    """The rules that consult the main table, and that one of ours can directly precede with the same selectors.

    wg-quick, for one, consults it long before the usual rule does. The operator's other rules keep their turn.
    """
    return [rule for rule in rules if rule.table == MAIN and not rule.has_mark and _can_be_preceded(rule, rules)]


def _can_be_preceded(rule: Rule, rules: Sequence[Rule]) -> bool:
    """Whether a rule of ours can stand directly before this one.

    Ours takes the priority before, and so would also come before any earlier rule of the same priority.
    """
    first = next(other for other in rules if other.priority == rule.priority)
    return rule.priority > 0 and not rule.is_inverted and first is rule


def obstacle(rules: Sequence[Rule], own_tables: Collection[int]) -> str | None:
    """Why packets may reach the main table without passing a rule of ours, or None."""
    theirs = [rule for rule in rules if rule.table not in own_tables]
    for rule in theirs:
        takes_unmarked = rule.is_inverted or not rule.has_mark
        if rule.table == MAIN and takes_unmarked and not _can_be_preceded(rule, theirs):
            return f"no rule can be put just before ip rule {rule.priority}, so the traffic that it takes is not split"
    return None


def by_mark(rules: Sequence[Rule], own_tables: Collection[int]) -> list[int]:
    """The priorities of the operator's rules that select packets by their mark."""
    return [rule.priority for rule in rules if rule.has_mark and not rule.is_inverted and rule.table not in own_tables]
