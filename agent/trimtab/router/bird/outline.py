"""As much of BIRD's grammar as a change of cost needs: where the protocols are, and OSPF's interfaces in them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network
from itertools import count
from typing import NamedTuple

from trimtab.router.bird.source import COMMENT, STRING, Refusal, bare
from trimtab.tags import tags_in

_TOKEN = re.compile(rf"{STRING}|{COMMENT}|[{{}};]", re.DOTALL)
_NODE = re.compile(r'\s*(-?)\s*(?:"([^"]*)")?\s*([^,"]*?)\s*(?:,|\Z)')
_DEFINE = re.compile(r"define\s(\w+)\s?=\s?([\d./]+)\Z")
_DEEPEST = 100  # braces
_KEPT_DEPTH = 4  # a protocol, an area, an interface and its options


@dataclass
class _Statement:
    start: int
    head: str  # up to its brace or semicolon
    opens_at: int
    end: int = 0
    inner: list["_Statement"] = field(default_factory=list)
    tags: list[str] = field(default_factory=list)


class Node(NamedTuple):
    """One entry in a list of interfaces. Without a `mask` it fits any name, and without a `prefix` any address."""

    is_positive: bool
    mask: str | None
    prefix: str

    def fits(self, name: str) -> bool:
        return self.mask is None or _fits(self.mask, name)


class Interfaces(NamedTuple):
    """An `interface` statement. `options` is the span of the text within its braces."""

    start: int
    nodes: tuple[Node, ...]
    instance: str  # as in " instance 2", or empty
    options: tuple[int, int]
    cost: int | None  # None if it is an expression
    has_bfd: bool
    advertises_address: bool | None  # its `ptp address`
    tags: tuple[str, ...]


class Protocol(NamedTuple):
    """`end` is the place of its closing brace."""

    kind: str
    end: int
    interfaces: tuple[Interfaces, ...]  # in the order in which BIRD tries them
    restarts_gracefully: bool


class Outline(NamedTuple):
    """`protocols` are by name. `defined` has the constants that are a number, an address or a prefix."""

    protocols: Mapping[str, Protocol]
    defined: Mapping[str, str]

    def statement_for(self, protocol: str, name: str, addresses: tuple[str, ...]) -> Interfaces | None:
        """`addresses` are the interface's own, and its peer's if it has one."""
        for statement in self.protocols[protocol].interfaces if protocol in self.protocols else ():
            node = next((one for one in statement.nodes if one.fits(name) and self._holds(one.prefix, addresses)), None)
            if node and node.is_positive:
                return statement
        return None

    def _holds(self, prefix: str, addresses: tuple[str, ...]) -> bool:
        with suppress(ValueError):
            network = IPv4Network(self.defined.get(prefix, prefix).replace(" ", ""), strict=False)
            return any(IPv4Address(address) in network for address in addresses)
        return not prefix


def outline_of(text: str) -> Outline:
    """Raises Refusal."""
    protocols, defined = {}, {}
    taken: set[str] = set()
    for statement in _statements(text):
        if found := _DEFINE.match(statement.head):
            defined[found[1]] = found[2]
        elif re.match(r"(protocol|template)\s\w", statement.head):
            role, kind, *words = statement.head.replace("'", " ").split()
            words = words[1:] if kind in ("ospf", "rip") and words[:1] in (["v2"], ["v3"], ["ng"]) else words
            numbered = (f"{kind}{number}" for number in count(1))
            name = words[0] if words and words[0] != "from" else next(one for one in numbered if one not in taken)
            taken.add(name)
            if role == "protocol":
                protocols[name] = _protocol(kind, statement, defined)
    return Outline(protocols, defined)


def _protocol(kind: str, block: _Statement, defined: Mapping[str, str]) -> Protocol:
    areas = (one for one in block.inner if kind == "ospf" and one.head.startswith("area"))
    interfaces = (_interfaces(one, defined) for area in areas for one in area.inner if one.head.startswith("interface"))
    return Protocol(kind, block.end - 1, tuple(interfaces), bool(_switch(block, "graceful restart")))


def _interfaces(statement: _Statement, defined: Mapping[str, str]) -> Interfaces:
    listed = statement.head.removeprefix("interface")
    instance = re.search(r'\s?\binstance\b[^",]*\Z', listed)
    listed = listed[: instance.start()] if instance else listed
    nodes = []
    for found in filter(lambda found: found[0].strip(), _NODE.finditer(listed)):
        mask, is_positive = found[2], not found[1]
        if mask and mask.startswith("-"):
            mask, is_positive = mask[1:], not is_positive
        nodes.append(Node(is_positive, mask, found[3]))
    costs = [one.head.removeprefix("cost").strip() for one in statement.inner if re.match(r"cost\b", one.head)]
    cost = defined.get(costs[-1], costs[-1]) if costs else "10"
    return Interfaces(
        statement.start,
        tuple(nodes),
        f" {instance[0].strip()}" if instance else "",
        (statement.opens_at + 1, max(statement.opens_at + 1, statement.end - 1)),
        int(cost) if cost.isdecimal() and len(cost) < 10 else None,
        bool(_switch(statement, "bfd")),
        _switch(statement, "ptp address"),
        tags_in(" ".join(f"trimtab:{tag}" for one in (statement, *statement.inner) for tag in one.tags)),
    )


def _switch(block: _Statement, option: str) -> bool | None:
    """None if it is not given as a plain yes or no."""
    heads = (one.head.replace("\n", " ") for one in block.inner)
    said = [head.removeprefix(option).strip() for head in heads if head.startswith(option)]
    values = {"": True, "yes": True, "on": True, "no": False, "off": False}
    return next((values[word] for word in reversed(said) if word in values), None)


def _statements(text: str) -> Iterator[_Statement]:
    """Those at the top. A comment belongs to what ends or opens on its line, and else to what follows it."""
    opened: list[_Statement] = []
    last: _Statement | None = None
    start, waiting = 0, list[str]()
    for found in _TOKEN.finditer(text):
        token, at = found[0], found.start()
        if token[0] in "#/" and (tags := tags_in(token)):
            if last and text.find("\n", start, at) < 0 and not bare(text[start:at]):
                last.tags += tags
            elif not re.search(r"[{};]", token):  # else it is a statement that has been commented out
                waiting += tags
        elif token == "}":
            if not opened:
                raise Refusal("its config has a '}' too many")
            last = opened.pop()
            last.end, last.tags = at + 1, last.tags + waiting
            if not opened:
                yield last
        elif token in "{;" and ((head := bare(text[start:at])) or token == "{"):
            last = _Statement(start, head, at, at + 1, tags=waiting)
            if opened and len(opened) < _KEPT_DEPTH and re.match(r"protocol\sospf\b", opened[0].head):
                opened[-1].inner.append(last)
            if token == "{":
                opened.append(last)
            elif not opened:
                yield last
            if len(opened) > _DEEPEST:
                raise Refusal(f"its config has braces more than {_DEEPEST} deep")
        if token in "{};":
            start, waiting = at + 1, []
    if opened:
        raise Refusal("its config lacks a '}'")


def _fits(mask: str, name: str) -> bool:
    """As BIRD's `patmatch`, in which a '?' or '*' straight after a '*' stands for itself."""
    reached = {0}  # the lengths of the name that the mask so far can fit
    for piece in re.findall(r"\*?\\.|\*[?*]|.", mask):
        if piece.startswith("*") and reached:
            reached = set(range(min(reached), len(name) + 1))
        if piece != "*":
            reached = {n + 1 for n in reached if n < len(name) and (piece == "?" or piece[-1] == name[n])}
    return len(name) in reached
