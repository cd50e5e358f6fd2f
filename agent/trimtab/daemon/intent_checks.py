"""What `trimtab check` says of the operator's intent: how each link is classed, and tags that miss their mark."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from trimtab.config import Site
from trimtab.control.marks import marks_of, unmatched
from trimtab.daemon.control_socket import ask_agent
from trimtab.errors import TrimtabError, printable
from trimtab.measure.counters import Counters
from trimtab.measure.meter import capacity_of
from trimtab.measure.stacking import configured_rate
from trimtab.ospf.graph import LinkId
from trimtab.router.finding import OK, WARNING, Finding
from trimtab.router.view import RouterView
from trimtab.strategies.intent import Intent, Intents, Terms
from trimtab.tags import TAGS


def intent_findings(
    site: Site, agent_dir: Path, view: RouterView, counters: Mapping[str, Counters]
) -> Iterator[Finding]:
    known = _as_agent_sees(site, agent_dir)
    caveat = "" if known else " (by this router alone; its agent will also hear the others' tags and rates)"
    for name, intent in sorted((known or _seen_from_here(site, view, counters)).items()):
        yield Finding("intent", OK, f"{printable(name)} is {intent}{caveat}")
    for name, tags in sorted(view.config.tags.items()):
        for tag in sorted(set(tags).difference(TAGS)):
            text = f"the description of {printable(name)} says trimtab:{tag}, which is no tag, so its link is barred"
            yield Finding("intent", WARNING, text, f"use one of {', '.join(TAGS)}")
    for name in unmatched(view, site.options.scope.intent):
        text = f"[intent] names {printable(name)}, which is no link that is up in this router's areas"
        yield Finding("intent", WARNING, text, "name it by an interface here, either end's address, or two router ids")


def _as_agent_sees(site: Site, agent_dir: Path) -> dict[str, Intent]:
    """Only a running agent knows the other routers' tags, and which of the costs are the agents' own."""
    with suppress(TrimtabError):
        rows = (ask_agent(agent_dir, "status", site.name or None) or {}).get("interfaces", ())
        return {row["name"]: Intent(row["intent"], row["intent_reason"]) for row in rows if row.get("intent")}
    return {}


def _seen_from_here(site: Site, view: RouterView, counters: Mapping[str, Counters]) -> dict[str, Intent]:
    scope = site.options.scope
    found: dict[str, Intent] = {}
    rates = {name: capacity_of(seen, configured_rate(name, seen, scope.capacity))[0] for name, seen in counters.items()}
    for area in view.network.areas.values():
        links = ((LinkId(view.router_id, one.address), one.name) for one in view.interfaces)
        names = {link: name for link, name in links if link in area.costs}
        terms = {
            end: Terms(area.costs[end], rates.get(name, 0.0))
            for link, name in names.items()
            for end in (link, area.far_ends.get(link, link))
        }
        intents = Intents(area, terms, marks_of(view, area, scope.intent))
        found |= {name: intents.of(link) for link, name in names.items()}
    return found
