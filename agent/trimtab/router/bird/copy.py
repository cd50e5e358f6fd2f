"""The copy of the operator's config that BIRD is given: their text, and blocks of ours that can be taken out again."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from trimtab.errors import printable
from trimtab.router.bird.outline import Interfaces, outline_of
from trimtab.router.bird.source import Refusal

VERSION = 1
MARK = "trimtab_copy"  # a constant, by which BIRD tells which copy it has loaded

_BEGIN, _END = "\n# trimtab adds\n", "\n# up to here\n"
_ADDED = re.compile(f"{_BEGIN}.*?{_END}", re.DOTALL)


class Cost(NamedTuple):
    """A cost of ours. `address` is empty, or else it is not for the interface's `others`."""

    protocol: str
    name: str
    address: str
    others: tuple[str, ...]
    cost: int
    operators: int


class Copy(NamedTuple):
    """`base` is the operator's `bare` text."""

    base: str
    costs: tuple[Cost, ...]


def render(copy: Copy, router_id: str, disabled: Mapping[str, bool], mark: int | None) -> str:
    """Every protocol is told to stay as `disabled` has it, since a reconfiguration would undo the operator's commands.

    The router id is fixed too, as BIRD would choose it anew if its interface has gone. Raises Refusal.
    """
    base, protocols = copy.base, outline_of(copy.base).protocols
    added = [(one.end, f"disabled {'yes' if disabled[name] else 'no'};") for name, one in protocols.items()]
    for cost in copy.costs:
        clones = list(_clones(base, protocols[cost.protocol].interfaces if cost.protocol in protocols else (), cost))
        if not clones:
            raise Refusal(f"no 'interface' in its config fits {printable(cost.name)}")
        added += clones
    added.append((len(base), f"router id {router_id};" + (f"\ndefine {MARK} = {mark};" if mark else "")))
    parts, done = [f"# {json.dumps({'version': VERSION, 'costs': copy.costs})}\n"], 0
    for place, text in sorted(added):
        parts += [base[done:place], _BEGIN, text, _END]
        done = place
    return "".join(parts)


def _clones(base: str, statements: Iterable[Interfaces], cost: Cost) -> Iterator[tuple[int, str]]:
    """Each statement that may be that interface's gets a twin before it, for that name alone and with our cost.

    The twin keeps the prefixes, so BIRD itself decides which applies, also to an interface that is down just now.
    """
    for statement in statements:
        nodes = [node for node in statement.nodes if node.fits(cost.name)]
        if any(node.is_positive for node in nodes):
            listed = [f'-"{cost.name}" {address}/32' for address in cost.others]
            listed += (f'{"" if node.is_positive else "-"}"{cost.name}" {node.prefix}'.strip() for node in nodes)
            options = base[slice(*statement.options)]
            yield (
                statement.start,
                f"interface {', '.join(listed)}{statement.instance} {{{options} cost {cost.cost}; }};",
            )


def parse_copy(text: str) -> Copy:
    """Raises ValueError."""
    heading, _, rest = text.partition("\n")
    try:
        stored = json.loads(heading.removeprefix("# "))
        if stored["version"] > VERSION or not rest.endswith(_END):
            raise ValueError("it is cut off, or of a later version")
        costs = (Cost(str(p), str(n), str(a), tuple(o), int(c), int(own)) for p, n, a, o, c, own in stored["costs"])
        return Copy(_ADDED.sub("", rest), tuple(costs))
    except (LookupError, TypeError) as error:
        raise ValueError(repr(error)) from None
