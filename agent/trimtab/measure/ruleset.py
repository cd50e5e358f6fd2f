"""Reads from nftables' and iptables' listings what their rules do to a forwarded TCP packet in mid-connection."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

ACCEPT, DROP, RETURN, JUMP, GOTO = "accept", "drop", "return", "jump", "goto"
NEW, INVALID = "new", "invalid"
STATES = frozenset({NEW, INVALID, "established", "related", "untracked"})

_TRANSIT_HOOKS = ("prerouting", "forward", "postrouting")
_QUOTED = re.compile(r'"(?:[^"\\\n]|\\.)*"')  # comments and log prefixes, which may say anything

_NFT_VERDICT = re.compile(r"(?<![\w-])(?:(accept|drop|reject|return)(?![\w-])|(jump|goto) ([^\s,]+))")
_NFT_STATE = re.compile(r"ct state (?:& \S+ == )?(!= |! )?(\{[^}]*\}|\S+)")
_NFT_NOT_SYN = re.compile(r"tcp flags (?:& (?:\([^)]*\)|\S+) )?(?:!=|!) syn(?: / \S+)?")
_NFT_PLACE = re.compile(r"(?:(?:meta )?[io]if(?:name|group)?|ip6? [sd]addr|meta nfproto) (?:!= )?(?:\{[^}]*\}|\S+)")
_NFT_NO_TEST = re.compile(r'counter(?: packets \d+ bytes \d+)?|log\b.*|comment ""|(?:meta l4proto|ip protocol) tcp')

_IPTABLES_VERDICTS = {"ACCEPT": ACCEPT, "DROP": DROP, "REJECT": DROP, "RETURN": RETURN}
_IPTABLES_STATE = re.compile(r"(! )?--(?:ct)?state (\S+)")
_IPTABLES_NOT_SYN = re.compile(r"! --tcp-flags \S+ SYN\b")
_IPTABLES_PLACE = re.compile(r"(?:! )?(?<!\S)-[iosd] \S+")
_IPTABLES_NO_TEST = re.compile(r"-m (?:conntrack|state|tcp|comment)\b|--comment \S+|(?<!! )-p tcp\b")


class Rule(NamedTuple):
    """A rule that has a verdict. `target` is the chain of a JUMP or a GOTO."""

    verdict: str
    target: str = ""
    states: frozenset[str] = STATES  # the connection states that it matches
    is_not_syn: bool = False  # it matches only packets that do not open a connection
    is_by_place: bool = False  # it matches only some interfaces or addresses
    is_special: bool = False  # it tests something else too, such as a port, so most packets pass it by


class Table(NamedTuple):
    """Rules by chain, and the policy of each base chain that forwarded packets enter."""

    chains: Mapping[str, list[Rule]]
    policies: Mapping[str, str]


def nft_tables(ruleset: str, maps: str, families: tuple[str, ...]) -> Iterator[Table]:
    """From `nft -t list ruleset`, and from `nft list maps`, which has the elements that the first leaves out."""
    map_listings = dict(_nft_blocks("table", _QUOTED.sub('""', maps)))
    for title, body in _nft_blocks("table", _QUOTED.sub('""', ruleset)):
        if title.split()[0] in families and not re.search(r"^\tflags .*dormant", body, re.MULTILINE):
            yield _nft_table(body, dict(_nft_blocks("\tmap", map_listings.get(title, ""))))


def _nft_blocks(keyword: str, text: str) -> list[tuple[str, str]]:
    """The title and the body of each block that opens with this keyword, and closes at the same indent."""
    indent = "\t" * keyword.count("\t")
    return re.findall(rf"^{keyword} ([^{{\n]+) \{{[^\n]*\n(.*?)^{indent}\}}", text, re.DOTALL | re.MULTILINE)


def _nft_table(listing: str, maps: Mapping[str, str]) -> Table:
    chains: dict[str, list[Rule]] = {}
    policies = {}
    for name, body in _nft_blocks("\tchain", listing):
        if base := re.search(r"^\s*type \w+ hook (\w+) .*", body, re.MULTILINE):
            if base[1] in _TRANSIT_HOOKS:
                policies[name] = DROP if "policy drop" in base[0] else ACCEPT
            body = body.replace(base[0], "")
        open_chains = [chains.setdefault(name, [])]
        for line in map(str.strip, body.splitlines()):
            if line == "}" and len(open_chains) > 1:
                open_chains.pop()
            elif line.endswith(("jump {", "goto {")):  # a chain that has no name of its own
                inner = f"{name}#{len(chains)}"
                open_chains[-1].extend(_nft_rules(line[:-1] + inner, maps))
                open_chains.append(chains.setdefault(inner, []))
            else:
                open_chains[-1].extend(_nft_rules(line, maps))
    return Table(chains, policies)


def _nft_rules(line: str, maps: Mapping[str, str]) -> Iterator[Rule]:
    """One rule, or one for each element of a verdict map."""
    tests, is_map, elements = line.partition(" vmap ")
    if not is_map:
        if found := _NFT_VERDICT.search(line):
            yield _nft_rule(line[: found.start()], found)
        return
    if elements.startswith("@"):
        elements = maps.get(elements.split()[0][1:], "").partition("elements")[2]
    for element in elements.split(","):
        key, _, action = element.rpartition(" : ")
        if not (found := _NFT_VERDICT.search(action)):
            continue
        states = "ct state" in tests and STATES.intersection(key.split())
        if states:
            yield _nft_rule(f"ct state {','.join(states)}", found)._replace(is_by_place=tests != "ct state")
        else:
            yield _nft_rule(f"{tests} key", found)


def _nft_rule(tests: str, verdict: re.Match[str]) -> Rule:
    action = DROP if verdict[1] == "reject" else verdict[1] or verdict[2]
    return _rule(action, verdict[3] or "", tests, _NFT_STATE, _NFT_NOT_SYN, _NFT_PLACE, _NFT_NO_TEST)


def iptables_tables(listing: str) -> Iterator[Table]:
    """From `iptables-save`."""
    for body in re.findall(r"^\*\w+\n(.*?)^COMMIT", _QUOTED.sub('""', listing), re.DOTALL | re.MULTILINE):
        declared = dict(re.findall(r"^:(\S+) (\S+)", body, re.MULTILINE))
        chains: dict[str, list[Rule]] = {name: [] for name in declared}
        for name, tests, how, target in re.findall(r"^-A (\S+)(.*?) -([jg]) (\S+)", body, re.MULTILINE):
            verdict = (JUMP if how == "j" else GOTO) if target in declared else _IPTABLES_VERDICTS.get(target)
            if verdict:
                patterns = (_IPTABLES_STATE, _IPTABLES_NOT_SYN, _IPTABLES_PLACE, _IPTABLES_NO_TEST)
                chains.setdefault(name, []).append(_rule(verdict, target, tests, *patterns))
        hooks = (name for name in map(str.upper, _TRANSIT_HOOKS) if name in declared)
        yield Table(chains, {name: DROP if declared[name] == "DROP" else ACCEPT for name in hooks})


def _rule(verdict: str, target: str, tests: str, *patterns: re.Pattern[str]) -> Rule:
    """`patterns` find a test of the state, of the SYN flag and of the place, and words that test nothing."""
    state, not_syn, place, _ = (pattern.search(tests) for pattern in patterns)
    states = STATES
    if state:
        named = STATES.intersection(re.findall(r"[a-z]+", state[2].lower()))
        states = STATES - named if state[1] else named
    for pattern in patterns:
        tests = pattern.sub("", tests)
    return Rule(verdict, target, states, bool(not_syn), bool(place), is_special=bool(tests.strip()))
