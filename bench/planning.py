"""The planning commands, on real networks and real routers' output."""

import csv
import itertools
import statistics
import struct
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from bench.common import Run, table, trimtab
from trimtab.api.source import Stated, read_source
from trimtab.api.traffic import read_traffic, topology_of
from trimtab.ospf.formats.other_formats import vendor_of
from trimtab.ospf.formats.parse_vendor import Record, records_in
from trimtab.ospf.lsa import to_int
from trimtab.planning.answers import Answers
from trimtab.planning.study import Study, of_counters, of_demands

_EVERY = 13  # of Abilene's intervals; it shares no factor with a day's 288
_LINK_TYPES = (("stub", 3), ("virt", 4), ("point", 1), ("p2p", 1), ("", 2))


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def survive(run: Run) -> None:
    """Ten costs against the worst link failure, on the zoo, beside a greedy search's."""
    known = _rows(run.data / "zoo/failures.tsv")

    def optimized(row: dict[str, str]) -> tuple[object, ...]:
        graph = run.data / "zoo" / f"{row['network']}.graph"
        flags = "--demands", graph.with_suffix(".demands"), "--survive-failures", "--max-changes", 10
        result = trimtab("optimize", "--topology", graph, *flags)
        before, after = (result[when]["worst_failure_utilization"] for when in ("before", "after"))
        return (
            graph.stem,
            before,
            float(row["greedy_worst_failure"]),
            after,
            len(result["changes"]),
            round(result["wall_seconds"]),
        )

    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(optimized, known))
    table(("Network", "Static", "Greedy", "trimtab", "Changes", "Seconds"), rows)
    run.at_most("mean busiest link under the worst failure", float(np.mean([row[3] for row in rows])), 1.85)


def from_counters(run: Run) -> None:
    """The worst link failure as estimated from counters, against the true demands, over Abilene's week."""
    source = read_source([run.data / "abilene/abilene.graph"], Stated(), with_capacities=True)
    survey, topology = source.survey, topology_of(source)
    series = read_traffic(run.data / "abilene/week1.csv", topology)

    def worst(study: Study) -> tuple[float, float]:
        answers = Answers(survey, study, lambda _: None)
        return answers.peaks(study.area)["worst_link_failure_utilization"], answers.traffic(1, 0)["worst_link_failure"][
            "error"
        ]

    rows = []
    for name, has_edges in (("Links and each router's edge", True), ("Links alone", False)):
        errors, within = [], []
        for demand in map(series.matrix, range(0, len(series.times), _EVERY)):
            true = of_demands(survey, topology.router_ids, demand)
            edges = {router: (demand[n].sum(), demand[:, n].sum()) for n, router in enumerate(topology.router_ids)}
            loads = dict(zip(true.layout.links, true.now.tolist(), strict=True))
            (exact, _), (estimate, stated) = (
                worst(true),
                worst(of_counters(survey, true.area, loads, edges if has_edges else {})),
            )
            errors.append(100 * abs(estimate / exact - 1))
            within.append(abs(estimate - exact) <= stated)
        rows.append((name, statistics.median(errors), float(np.quantile(errors, 0.95)), 100 * statistics.fmean(within)))
    table(("Counters of", "Median error, %", "95th percentile, %", "Within the stated error, %"), rows)
    run.at_most("median error with edges, per cent", rows[0][1], 3)


def mesh_failures(run: Run) -> None:
    """Every failure of NYC Mesh, with a cure sought for the worst ten."""
    graph = run.data / "nycmesh/nycmesh.graph"
    source = read_source([graph], Stated(), with_capacities=True)
    topology = topology_of(source)
    study = of_demands(source.survey, topology.router_ids, read_traffic(graph.with_suffix(".demands"), topology).mean())
    labels = [source.survey.links[link].label for link in study.layout.links]
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as loads:
        csv.writer(loads).writerows([["seconds", *labels], [0, *(study.now / 1000).round(3)]])
        loads.flush()
        inputs = {"--demands": graph.with_suffix(".demands"), "--loads": loads.name}
        results = {flag: trimtab("analyze", "--topology", graph, flag, path) for flag, path in inputs.items()}
    table(
        ("Traffic", "Seconds", "MB"),
        ((flag, round(r["wall_seconds"]), round(r["megabytes"])) for flag, r in results.items()),
    )
    run.at_most("seconds", max(result["wall_seconds"] for result in results.values()), 60)


def vendors(run: Run) -> None:
    """Other vendors' own output: the links read against the index, and the router-LSAs against their checksums."""
    rows = []
    for known in _rows(run.data / "vendors/index.tsv"):
        text = (run.data / "vendors" / known["file"]).read_text()
        vendor = vendor_of(text)
        assert vendor
        routers = [record for record in records_in(text, vendor)[0] if record["kind"] == "router"]
        metrics = sum(int(link.get("cost", 0)) for record in routers for link in record.get("own_links", ()))
        is_right = (len(routers), metrics) == (int(known["routers"]), int(known["sum_of_metrics"]))
        rows.append(
            (known["file"], vendor.name, len(routers), "yes" if is_right else "NO", sum(map(_has_checksum, routers)))
        )
    table(("File", "Read as", "Router-LSAs", "As in the index", "Checksums that match"), rows)
    run.at_most("files that differ from the index", sum(row[3] == "NO" for row in rows), 0)


def _has_checksum(record: Record) -> bool:
    """Whether Fletcher's checksum holds for what was read, with the usual options and any flags."""
    with suppress(KeyError):
        links = b""
        for link in record["own_links"]:
            kind = next(number for word, number in _LINK_TYPES if word in link["kind"].lower())
            links += struct.pack("!IIBBH", to_int(link["target"]), to_int(link["data"]), kind, 0, int(link["cost"]))
        head = to_int(record["id"]), to_int(record["router"]), int(record["sequence"], 16), int(record["checksum"], 16)
        for options, flags in itertools.product((0, 2, 8, 0x20, 0x22, 0x28, 0x42), range(8)):
            data = (
                struct.pack("!BBIIIHHBxH", options, 1, *head, 24 + len(links), flags, len(record["own_links"])) + links
            )
            if sum(data) % 255 == sum(itertools.accumulate(data)) % 255 == 0:
                return True
    return False
