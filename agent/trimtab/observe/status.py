"""The agent's state as plain data: the one source of `status`, /status, /healthz and the metrics."""

from dataclasses import asdict
from typing import Any

from trimtab import __version__
from trimtab.control.agent import Agent
from trimtab.control.change.machine import Change, ChangeState
from trimtab.errors import printable
from trimtab.measure.faults import Faults
from trimtab.observe.link_ids import id_and_interface
from trimtab.ospf.graph import Area, LinkId
from trimtab.peers.in_process import InProcessPeers
from trimtab.peers.report import Avoidance
from trimtab.peers.udp import UdpPeers
from trimtab.router.view import Interface
from trimtab.strategies.base import AREA, Note, Snapshot
from trimtab.strategies.edge_traffic import edge_traffic

Status = dict[str, Any]

STATES = ("normal", "congested", "changed", "verifying", "override", "pinned", "unmanaged", "silent", "drained")

_SILENT = Note("silent", "nothing gets through, though OSPF still has it up; no traffic is moved onto it")
_OVERDUE = Note("overdue", "its neighbour has not been heard lately, so it gains no traffic before the next hello")


def status_of(agent: Agent) -> Status:
    """Call it from the thread that polls, or under its lock. Rates are bit/s, and times are seconds."""
    now = agent.clock.now()
    view = agent.watch.view
    age = None if agent.last_good_poll is None else now - agent.last_good_poll
    return {
        "version": 1,
        "trimtab": __version__,
        "running": True,
        "router_id": view.router_id if view else None,
        "router_names": _router_names(agent),
        "daemon": agent.router.daemon,
        "policy": agent.options.policy.name,
        "mode": agent.mode,
        "dry_run": agent.options.dry_run,
        "paused": agent.costs.is_paused,
        "stopped_by": agent.costs.stop and str(agent.costs.stop),
        "drains": [{"name": printable(name), **asdict(drain)} for name, drain in agent.costs.drains.by_name.items()],
        "draining": agent.watch.draining,
        "problem": agent.problem,
        "warnings": _warnings(agent),
        "poll_seconds": agent.options.poll,
        "last_good_poll": None if age is None else agent.clock.wall() - age,
        "areas": _areas(agent),
        "interfaces": [_interface(agent, name, now) for name in sorted(agent.watch.interfaces) if name != "lo"],
        "recommendations": [waiting._asdict() for waiting in agent.approvals.waiting],
        "frozen": agent.bars.frozen,
        "splits": _splits(agent),
        "peers": _peers(agent, now),
        "discarded_packets_per_second": {
            cause: rate.latest for cause, rate in agent.measurements.discards.rates.items()
        },
        "outcomes": dict(agent.history.outcomes),
        "changes": dict(agent.history.changes),
        "errors": dict(agent.history.errors),
    }


def _router_names(agent: Agent) -> dict[str, str]:
    """By id, for the routers that the status mentions. Listing all of a large area's at every poll would be slow."""
    names = {}
    for area, snapshot in agent.snapshots.items():
        me = snapshot.own.router
        mentioned = [me, *agent.areas[area].screen.doubts]
        for splits in agent.split_control.in_force.values():
            mentioned += splits.get(area, ())
        for item in snapshot.own.links:
            mentioned += snapshot.area.neighbours_on.get(LinkId(me, item.address), ())
        names.update({router: name for router in mentioned if (name := snapshot.router_name(router)) != router})
        names.update(_names_of_left_out(agent, snapshot))
    return names


def _names_of_left_out(agent: Agent, snapshot: Snapshot) -> dict[str, str]:
    """For the doubted peers whose reports are not in the snapshot. None may take the name of a router that is."""
    left_out = agent.areas[snapshot.area.id].screen.doubts.keys() - snapshot.reports.keys()
    if not left_out:
        return {}
    taken = {report.name for report in snapshot.reports.values()}
    heard = agent.peers.heard(snapshot.area.id)
    claimed = {router: heard[router].name for router in left_out & heard.keys()}
    return {router: name for router, name in claimed.items() if name and name not in taken}


def fleet_status(routers: dict[str, Status]) -> Status:
    """A controller's status. It is healthy while it can poll any router, since a restart would not mend the others."""
    healthy = any(status["healthy"] for status in routers.values())
    problem = None if healthy else "no router can be polled"
    return {
        "version": 1,
        "trimtab": __version__,
        "running": True,
        "healthy": healthy,
        "problem": problem,
        "routers": routers,
    }


def _areas(agent: Agent) -> list[Status]:
    view = agent.watch.view
    if not view:
        return []
    return [_area(agent, area) for area in view.network.areas.values()]


def _area(agent: Agent, area: Area) -> Status:
    """There is no control before the first good poll, and no snapshot after a failed one."""
    control = agent.areas.get(area.id)
    snapshot = agent.snapshots.get(area.id)
    note, whole = control and control.notes.get(AREA), agent.visits.whole
    return {
        "area": area.id,
        "routers": len(area.routers),
        "reporting": _reporting(agent, area.id),
        "heard": 1 + sum(not report.is_guest for report in agent.peers.heard(area.id).values()),
        "collector": bool(control and control.subscriptions.is_collector),
        "seen_with": [key for key in whole.parts if key != area.id] if whole and area.id in whole.parts else [],
        "advice": advice_in(snapshot) if snapshot else [],
        "reason": note.text if note else None,
        "change": _change(control.change, agent.clock.now()) if control else None,
        "doubted_peers": dict(control.screen.doubts) if control else {},
        "avoided": _avoided(snapshot) if snapshot else [],
        "symmetry": (snapshot and snapshot.symmetry) or None,
        "own_traffic": _own_traffic(snapshot) if snapshot else None,
        "ipv6": _ipv6(agent, area.id),
    }


def _reporting(agent: Agent, area: str) -> int:
    """How many routers report. An agent that does not hear the whole area takes the number from a collector."""
    heard = agent.peers.heard(area)
    control = agent.areas.get(area)
    counts = [1 + sum(not report.is_guest for report in heard.values())]
    if control and control.subscriptions.is_partial and not control.subscriptions.is_collector:
        counts += [report.summary.reporting for report in heard.values()]
    return max(counts)


def advice_in(snapshot: Snapshot) -> list[Status]:
    """The costs that a planner recommends for routers that are only watched, and that are not set yet."""
    advised = {
        LinkId(one.router, one.address): one for report in snapshot.reports.values() for one in report.planning.advice
    }
    return [
        {"link": ":".join(link), "name": snapshot.name(link), "cost": advice.cost, "text": advice.text}
        for link, advice in advised.items()
        if snapshot.area.costs.get(link, advice.cost) != advice.cost
    ]


def _own_traffic(snapshot: Snapshot) -> Status:
    """What the router itself sends and receives, as opposed to what it forwards."""
    has_splits = any(report.splits for report in snapshot.reports.values())
    traffic = edge_traffic(snapshot.own, snapshot.area, has_splits=has_splits)
    transit = max(0.0, sum(item.recent for item in snapshot.own.links) - traffic.entering)
    return {"originated_bps": traffic.originated, "terminated_bps": traffic.terminated, "transit_bps": transit}


def _ipv6(agent: Agent, area: str) -> Status:
    stack = agent.costs.dual_stack
    if not stack or not stack.is_wanted:
        return {"managed": False, "moves": False, "reason": "router.ipv6 is not set"}
    return {"managed": True, "moves": stack.agrees(area), "reason": stack.differences.get(area)}


def _by_neighbour(agent: Agent, interface: Interface) -> dict[str, float]:
    """On a multipoint interface, the bit/s offered for each neighbour, by router id."""
    snapshot = agent.snapshots.get(interface.area)
    return snapshot.by_neighbour.get(LinkId(snapshot.own.router, interface.address), {}) if snapshot else {}


def _change(change: Change, now: float) -> Status:
    if change.state is ChangeState.IDLE:
        return {"state": change.state.value, "interface": None, "seconds_left": None}
    return {
        "state": change.state.value,
        "interface": printable(change.trial.name if change.trial else change.claimed_for),
        "seconds_left": round(max(0.0, change.deadline - now), 1),
    }


def _avoided(snapshot: Snapshot) -> list[Status]:
    """Every path that the area's agents avoid."""
    return [
        {
            "links": [id_and_interface(snapshot, link) for link in path.links],
            "names": list(map(snapshot.name, path.links)),
            **_why_avoided(path),
        }
        for report in snapshot.reports.values()
        for path in report.restrictions.avoided
    ]


def _why_avoided(path: Avoidance) -> Status:
    return {"cause": path.cause or None, "reason": path.text, "seconds_left": round(path.seconds)}


def _interface(agent: Agent, name: str, now: float) -> Status:
    interface = agent.watch.interfaces[name].interface
    gauge = agent.measurements.meter.measured(name)
    capacity, source = agent.measurements.capacity(name)
    barred = agent.bars.on(name, now)
    quality = agent.measurements.readings.quality.get(name)
    bursts = agent.measurements.readings.bursts.get(name)
    control = agent.areas.get(interface.area)
    silence = _silence(agent, interface)
    note = silence or (control and control.notes.get(name)) or barred
    congested = bool(gauge and capacity and gauge.recent > agent.guard.limits.hot * capacity)
    lock = agent.guard.lock(name, now)
    router_id = agent.watch.view.router_id if agent.watch.view else ""
    return {
        "name": printable(name),
        "area": interface.area,
        "address": interface.address,
        "state": "silent" if silence is _SILENT else _state(agent, name, barred, is_congested=congested),
        "congested": congested,
        **intent_of(agent.snapshots.get(interface.area), LinkId(router_id, interface.address)),
        "cost": interface.cost,
        "baseline": agent.costs.baseline(interface),
        "capacity_bps": capacity or None,
        "capacity_source": source,
        **_capacity(agent, name),
        "load_bps": gauge.load if gauge else None,
        "received_bps": gauge.arrived if gauge else None,
        "smoothed_bps": gauge.smoothed if gauge else None,
        "utilization": gauge.load / capacity if gauge and capacity else None,
        "ipv6_load_bps": gauge.ipv6.sent if gauge and gauge.ipv6 else None,
        "load_by_neighbour_bps": _by_neighbour(agent, interface),
        "dropped_packets": gauge.drops if gauge else None,
        "delay_seconds": quality and quality.delay,
        "loss": quality and quality.loss,
        **_faults(agent, interface),
        "bursts": bursts and bursts._asdict(),
        "lock": lock.text if lock else None,
        "avoided": [_why_avoided(path) for path in agent.guard.avoided(interface.area, now) if path.interface == name],
        "reason_code": note.code if note else None,
        "reason": note.text if note else _why_changed(agent, name),
    }


def _faults(agent: Agent, interface: Interface) -> Status:
    """What is lost on the way out is known to the far end."""
    own, theirs = agent.measurements.faults_of(interface.name), Faults()
    if snapshot := agent.snapshots.get(interface.area):
        far = snapshot.area.far_ends.get(LinkId(snapshot.own.router, interface.address))
        theirs = snapshot.links[far].faults if far and far in snapshot.links else theirs
    return {"fault": own.kind or theirs.kind or None, "loss_out": theirs.loss, "loss_in": own.loss, "flaps": own.flaps}


def intent_of(snapshot: Snapshot | None, link: LinkId) -> Status:
    """How a link is classed, and why. An interface that leads to no other router has no class."""
    intent = snapshot.intents.of(link) if snapshot and link in snapshot.area.costs else None
    return {"intent": intent and intent.kind, "intent_reason": intent and intent.why}


def _silence(agent: Agent, interface: Interface) -> Note | None:
    """What either end says, since a link that is dead one way is silent only at the end that should receive."""
    snapshot = agent.snapshots.get(interface.area)
    if not snapshot:
        return None
    link = LinkId(snapshot.own.router, interface.address)
    if link not in snapshot.silent:
        return None
    return _SILENT if snapshot.is_dead(link) else _OVERDUE


def _state(agent: Agent, name: str, barred: Note | None, *, is_congested: bool) -> str:
    """One of STATES. A pause, freeze or restart applies to the whole router, so it hides no interface's own state."""
    if barred and barred.code not in ("paused", "frozen", "restart"):
        return barred.code if barred.code in STATES else "unmanaged"
    control = agent.areas.get(agent.watch.interfaces[name].interface.area)
    if control and control.trial and control.trial.name == name:
        return "verifying"
    if name in agent.costs.changed:
        return "changed"
    return "congested" if is_congested else "normal"


def _why_changed(agent: Agent, name: str) -> str | None:
    """The text of the interface's last change, if it is off its baseline."""
    if name not in agent.costs.changed:
        return None
    changes = (event for event in reversed(agent.history.events) if event.kind == "change" and event.interface == name)
    return next((event.text for event in changes), None)


def _capacity(agent: Agent, name: str) -> Status:
    nominal, source = agent.measurements.nominal(name)
    link = agent.measurements.capacities.get(name)
    return {
        "nominal_capacity_bps": nominal or None,
        "nominal_capacity_source": source,
        "proven_capacity_bps": link.present.proven if link else None,
        "capacity_age_seconds": link.present.age if link else None,
        "capacity_confidence": link.present.confidence if link else None,
        "degraded": bool(link and link.present.is_degraded),
        "queue_seconds": link.queue if link else None,
    }


def _warnings(agent: Agent) -> list[str]:
    found = [
        f"{name}: {text}"
        for name, text in agent.measurements.reading.warnings.items()
        if name in agent.watch.interfaces
    ]
    for name, link in agent.measurements.capacities.items():
        if link.radio_problem:
            found.append(f"{printable(name)}: its radio is not believed, so it is measured: {link.radio_problem}")
    return found


def _splits(agent: Agent) -> list[Status]:
    names = {port.interface.address: printable(name) for name, port in agent.watch.interfaces.items()}
    return [
        {
            "area": area,
            "category": lane or None,
            "destination": target,
            "shares": [
                {"interface": names.get(hop.address), "neighbour": hop.neighbour, "share": part}
                for hop, part in shares.items()
            ],
        }
        for lane, by_area in agent.split_control.in_force.items()
        for area, splits in by_area.items()
        for target, shares in splits.items()
    ]


def _peers(agent: Agent, now: float) -> Status | None:
    peers = agent.peers.udp if isinstance(agent.peers, InProcessPeers) else agent.peers
    if not isinstance(peers, UdpPeers):
        return None
    return {
        "seconds_since_heard": {router: round(now - at, 1) for router, at in sorted(peers.last_heard.items())},
        "accepted": peers.accepted,
        "unsent": peers.unsent,
        "sent_bytes": peers.sent_bytes,
        "dropped": dict(peers.dropped),
        "unreadable": sorted(peers.unreadable),
    }
