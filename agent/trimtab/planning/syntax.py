"""The config lines that set a cost, on each kind of router."""

import re
from collections.abc import Iterable, Iterator

from trimtab.ospf.graph import LinkId
from trimtab.ospf.lsa import is_unnumbered
from trimtab.planning.survey import RouterFacts, Survey

_IOS = ("!", "interface {interface}\n ip ospf cost {cost}")
# The mark of a comment, and the lines.
SYNTAXES = {
    "frr": _IOS,
    "bird": ("#", 'area {area} {{ interface "{interface}" {{ cost {cost}; }}; }};  # in that interface\'s own block'),
    "ios": _IOS,
    "iosxr": ("!", "router ospf <process> area {area} interface {interface} cost {cost}"),
    "nxos": _IOS,
    "eos": _IOS,
    "junos": ("#", "set protocols ospf area {area} interface {interface} metric {cost}"),
    "routeros": ("#", "/routing ospf interface-template set [find interfaces={interface}] cost={cost}"),
}
_PLAIN = re.compile(r"[\w./:@-]{1,60}", re.ASCII)  # anything else could be a command of its own


def config_lines(survey: Survey, changes: Iterable[tuple[LinkId, int]]) -> Iterator[str]:
    """In the order of the changes. An interface whose name is not known is described in angle brackets."""
    area_of = {link: area.id for area in survey.network.every_area.values() for link in area.costs}
    router = None
    for link, cost in changes:
        comment, lines = SYNTAXES[survey.routers.get(link.router, RouterFacts()).syntax or survey.syntax]
        if link.router != router:
            router = link.router
            yield f"{comment} on {survey.shown.router(router)}"
        interface = survey.links[link].interface
        if not _PLAIN.fullmatch(interface):
            known = survey.links[link].label if is_unnumbered(link.address) else link.address
            interface = f"<{'-'.join(_PLAIN.findall(known))}>"
        yield from lines.format(interface=interface, cost=cost, area=area_of[link]).split("\n")
