"""The checks that only FRR and Quagga need."""

from collections.abc import Iterator
from contextlib import suppress

from trimtab.config import Site
from trimtab.control.costs.dual_stack import difference
from trimtab.daemon.connect import open_ospf6d, open_sibling, socket_path
from trimtab.daemon.finding import ADVICE, OK, PROBLEM, WARNING, Finding
from trimtab.daemon.forwarding_checks import PATH as _PATH
from trimtab.daemon.saved_config import saved_costs
from trimtab.daemon.socket_access import access_fix
from trimtab.errors import RouterError, StorageError
from trimtab.measure.firewall import Shell
from trimtab.peers.te import missing_commands
from trimtab.router.frr.ospfd import Ospfd
from trimtab.router.frr.overrides import find_overrides
from trimtab.router.view import RouterView

_USE_BFD = "run bfdd, and set 'ip ospf bfd' at both ends of each link"
_USE_TIMERS = "set 'ip ospf hello-interval 1' and 'ip ospf dead-interval 4' at both ends at once, since they must match"
_MOST_NAMED = 5  # routes in one finding, to keep it readable


def findings(site: Site, router: Ospfd, view: RouterView, links: set[str]) -> Iterator[Finding]:
    """`links` are the interfaces that carry transit traffic."""
    yield _overriding_routes(site, router)
    yield from _saved_config(site, router)
    yield from _dual_stack(site, router, view)
    if slow := sorted(links - view.config.quick):
        text = f"if {', '.join(slow)} fails with its carrier up, traffic is lost for the whole dead interval"
        fix = _USE_BFD if router.dialect and router.dialect.has_bfd else _USE_TIMERS
        yield Finding("failover", ADVICE, text, fix)
    if site.uses_te and (missing := missing_commands(router.transport)):
        fix = f"under 'router ospf': {' and '.join(map(repr, missing))}"
        if "capability opaque" in missing:
            fix = f"at a quiet time, since it restarts every adjacency, {fix}"
        yield Finding("te", PROBLEM, "ospfd floods no TE LSAs", fix)


def next_hops(router: Ospfd, shell: Shell) -> Iterator[Finding]:
    if router.dialect and router.dialect.loses_next_hops and shell(f"{_PATH}; ip nexthop")[1].strip():
        text = "after a link flap, this zebra can leave it out of an equal-cost route, so a tie would not split"
        yield Finding("next-hops", ADVICE, text, "in vtysh: no zebra nexthop kernel enable")


def _saved_config(site: Site, router: Ospfd) -> Iterator[Finding]:
    with suppress(StorageError):  # already reported
        for item in saved_costs(site, router):
            if item.cost is not None:
                text = f"the saved config holds our cost {item.cost} on {item.interface}"
                fix = "'trimtab restore', then 'write memory'" if site.remote else "as root: trimtab restore-saved"
                yield Finding("saved-config", WARNING, text, fix)


def _overriding_routes(site: Site, router: Ospfd) -> Finding:
    """Names the routes that win over OSPF's, by a better distance or a longer prefix."""
    zebra = open_sibling(site, router, "zebra")
    try:
        overrides = find_overrides(zebra.show, site.router.vrf, _MOST_NAMED)
    except RouterError as error:
        text = f"cannot ask zebra whether other routes override OSPF's: {error}"
        return Finding(
            "routes", ADVICE, text, "see that 'show ip route ospf' marks each route via a neighbour with '>'"
        )
    finally:
        if not site.remote:
            zebra.close()
    if not overrides:
        return Finding("routes", OK, "no other route overrides OSPF's")
    names = [str(override) for override in overrides[:_MOST_NAMED]]
    if len(overrides) > _MOST_NAMED:
        names.append(f"{len(overrides) - _MOST_NAMED} more")
    text = f"no cost moves traffic whose route overrides OSPF's: {', '.join(names)}"
    fix = "if that traffic should move, remove the route or give it a distance above OSPF's"
    return Finding("routes", WARNING, text, fix)


def fix_for(site: Site, error: RouterError) -> str:
    if site.remote:
        return f"check remote.{site.name}.ssh, and that 'show ip ospf' works for that login"
    if isinstance(error.__cause__, PermissionError):
        return access_fix(socket_path(site.router))
    if isinstance(error.__cause__, OSError):
        return f"start ospfd, or set router.socket if its socket is not {socket_path(site.router)}"
    return "check that 'show ip ospf' works in vtysh, and that router.vrf or router.instance names this OSPF process"


def _dual_stack(site: Site, router: Ospfd, view: RouterView) -> Iterator[Finding]:
    """Checks that OSPFv3 has the same topology and costs as OSPFv2, if IPv6 is to be moved."""
    if not site.router.ipv6:
        return
    ospf6d = open_ospf6d(site, router)
    try:
        adjacencies = ospf6d.adjacencies()
    except RouterError as error:
        yield Finding("ipv6", PROBLEM, str(error), "start ospf6d, or take router.ipv6 out of the config")
        return
    finally:
        if not site.remote:
            ospf6d.transport.close()
    for area in view.network.areas.values():
        if why := difference(area, adjacencies.get(area.id)):
            text = f"IPv6 is load that cannot be moved in area {area.id}: {why}"
            yield Finding("ipv6", WARNING, text, "give OSPFv3 the same router ids, links and costs as OSPFv2")
        else:
            yield Finding("ipv6", OK, f"OSPFv3 agrees with OSPFv2 in area {area.id}, so IPv6 moves with each change")
