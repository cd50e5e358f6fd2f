"""Prometheus metrics, derived from the status at each scrape. Rates are in bytes, the base unit."""

from collections.abc import Iterable, Iterator, Mapping

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from trimtab.measure.discards import CAUSES
from trimtab.measure.faults import FLAPPING, LOSSY
from trimtab.observe.status import STATES, Status

# Name, status key, scale, help.
_PER_INTERFACE = (
    ("load_bytes_per_second", "load_bps", 1 / 8, "Offered load over the last poll: sent, queued and dropped."),
    ("smoothed_load_bytes_per_second", "smoothed_bps", 1 / 8, "The EWMA of the offered load."),
    ("capacity_bytes_per_second", "capacity_bps", 1 / 8, "The present capacity; absent if unknown."),
    (
        "nominal_capacity_bytes_per_second",
        "nominal_capacity_bps",
        1 / 8,
        "By the config, the shaper or the link speed.",
    ),
    ("proven_capacity_bytes_per_second", "proven_capacity_bps", 1 / 8, "What the link is known to carry."),
    ("capacity_age_seconds", "capacity_age_seconds", 1, "Since the capacity was measured, or read from the radio."),
    ("degraded", "degraded", 1, "1 while the capacity is more than a tenth below its usual rate."),
    ("queue_seconds", "queue_seconds", 1, "Queueing delay on the way out, by the link probes."),
    ("congested", "congested", 1, "1 while the recent load is above guard.hot."),
    ("baseline_cost", "baseline", 1, "The operator's OSPF cost."),
    ("cost", "cost", 1, "The OSPF cost in force."),
    ("delay_seconds", "delay_seconds", 1, "Half the probes' round trip; only under qos."),
    ("loss_ratio", "loss", 1, "One-way loss, by the probes; only under qos."),
    ("out_loss_ratio", "loss_out", 1, "The share of link probes that is lost on the way out while there is room."),
    ("in_loss_ratio", "loss_in", 1, "The same on the way in."),
    ("flaps_total", "flaps", 1, "The times that the link went down or silent."),
)
# These checks are exported as 0 while they pass, so that their series always exist.
_PASSING = {("offload", "problem"): 0, ("maximum-paths", "problem"): 0}
Samples = Iterable[tuple[list[str], float | None]]  # the labels' values, and the number; None leaves the sample out


def render_metrics(status: Status) -> bytes:
    """The body of /metrics, in Prometheus's text format."""
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_StatusCollector(status))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


def _family(name: str, text: str, labels: list[str], samples: Samples) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"trimtab_{name}", text, labels=labels)
    for values, number in samples:
        if number is not None:
            family.add_metric(values, float(number))
    return family


def _single(name: str, text: str, value: float | None) -> Metric:
    return _family(name, text, [], [([], value)])


def _by(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    """A metric with one label, whose values are the keys of `values`."""
    return _family(name, text, [label], (([key], value) for key, value in values.items()))


class _StatusCollector(Collector):
    """Turns one status into metrics. On a controller, each sample gets a `router` label."""

    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        for router, status in self._status.get("routers", {"": self._status}).items():
            for family in self._of_router(status):
                samples = family.samples
                if router:
                    samples = [one._replace(labels={"router": router, **one.labels}) for one in samples]
                family.samples = []
                families.setdefault(family.name, family).samples += samples
        yield from families.values()
        yield _single(
            "webhook_failures_total", "Events that the webhook was not told.", self._status.get("webhook_failures", 0)
        )
        watched = {name: one["problem"] is None for name, one in self._status.get("watched", {}).items()}
        if watched:
            yield _by("watched_router_healthy", "1 while a watched router answers.", "watched", watched)

    def _of_router(self, status: Status) -> Iterator[Metric]:
        info = {"version": status["trimtab"], **{key: status[key] or "" for key in ("policy", "router_id", "daemon")}}
        yield _family("agent_info", "What runs, and on which router.", list(info), [(list(info.values()), 1)])
        yield _single("healthy", "1 while polls are succeeding.", status["healthy"])
        yield _single("paused", "1 while paused by the operator.", status["paused"])
        yield _single("frozen", "1 during a freeze window.", bool(status["frozen"]))
        yield _single("recommendations", "Changes that await approval.", len(status["recommendations"]))
        yield _single("dry_run", "1 if the agent only explains.", status["dry_run"])
        yield _single("last_good_poll_timestamp_seconds", "When a poll last succeeded.", status["last_good_poll"])
        yield _single("split_destinations", "Destinations that are split unevenly.", len(status["splits"]))
        failing = {(finding["check"], finding["level"]): 1 for finding in status.get("findings", ())}
        checks = ((list(labels), value) for labels, value in {**_PASSING, **failing}.items())
        yield _family("check_failing", "1 while a check finds something wrong.", ["check", "level"], checks)
        yield _by("cost_changes_total", "Costs written.", "reason", status["changes"])
        yield _by("change_outcomes_total", "Verdicts on changes.", "outcome", status.get("outcomes", {}))
        discarded = {**dict.fromkeys(CAUSES, 0.0), **status.get("discarded_packets_per_second", {})}
        yield _by("discarded_packets_per_second", "Packets that the kernel threw away.", "cause", discarded)
        areas = status["areas"]
        doubted = {area["area"]: len(area.get("doubted_peers", ())) for area in areas}
        yield _by("area_doubted_peers", "Peers whose reports are left out or not wholly believed.", "area", doubted)
        advised = {area["area"]: len(area.get("advice", ())) for area in areas}
        yield _by("area_advised_costs", "Costs that are recommended for watched routers.", "area", advised)
        yield _by("errors_total", "Failed reads, writes and reloads.", "kind", status["errors"])
        reachable = {area["area"]: area["routers"] for area in areas}
        yield _by("area_routers", "Routers that can be reached.", "area", reachable)
        reporting = {area["area"]: area["reporting"] for area in areas}
        yield _by("area_reporting_routers", "Routers whose load is known.", "area", reporting)
        yield from self._interfaces(status["interfaces"])
        if peers := status["peers"]:
            yield _single("peer_reports_accepted_total", "Reports taken from peers.", peers["accepted"])
            yield _single("peer_reports_unsent_total", "Reports that could not be sent.", peers["unsent"])
            yield _single("peer_sent_bytes_total", "Bytes sent to peers, without probes.", peers.get("sent_bytes", 0))
            yield _by("peer_reports_dropped_total", "Datagrams refused.", "reason", peers["dropped"])
            yield _by("peer_report_age_seconds", "Time since a peer was heard.", "peer", peers["seconds_since_heard"])

    def _interfaces(self, rows: list[Status]) -> Iterator[Metric]:
        for name, key, scale, text in _PER_INTERFACE:
            values = {row["name"]: row[key] * scale for row in rows if row.get(key) is not None}
            yield _by(f"interface_{name}", text, "interface", values)
        addresses = (([row["name"], row["address"]], 1) for row in rows)
        yield _family("interface_info", "The interface's address in the LSDB.", ["interface", "address"], addresses)
        drops = {row["name"]: row["dropped_packets"] for row in rows}
        yield _by("interface_dropped_packets_total", "Packets dropped on the way out.", "interface", drops)
        sources = (([row["name"], row["capacity_source"]], 1) for row in rows)
        yield _family("interface_capacity_info", "Where the capacity comes from.", ["interface", "source"], sources)
        avoided = {
            (row["name"], path["cause"] or "unknown"): path["seconds_left"]
            for row in rows
            for path in row.get("avoided", ())
        }
        text = "For how much longer a path is avoided, after a change of this interface lost traffic on it."
        samples = ((list(labels), seconds) for labels, seconds in avoided.items())
        yield _family("interface_path_avoided_seconds", text, ["interface", "cause"], samples)
        states = (([row["name"], state], row["state"] == state) for row in rows for state in STATES)
        yield _family("interface_state", "1 for the interface's present state.", ["interface", "state"], states)
        faults = (([row["name"], kind], row["fault"] == kind) for row in rows for kind in (LOSSY, FLAPPING))
        yield _family("interface_fault", "1 while the link is kept from use for this.", ["interface", "fault"], faults)
        intents = (([row["name"], row["intent"]], 1) for row in rows if row["intent"])
        yield _family("interface_intent", "1 for the class of the interface's link.", ["interface", "intent"], intents)
