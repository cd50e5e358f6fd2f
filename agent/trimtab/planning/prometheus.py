"""Interfaces' rates from a Prometheus that scrapes node_exporter, snmp_exporter or trimtab."""

import json
import urllib.error
import urllib.parse
import urllib.request
from base64 import b64encode
from collections import defaultdict
from collections.abc import Iterator, Mapping
from http.client import HTTPException
from typing import Any, NamedTuple

import numpy as np

from trimtab.errors import InputError, TrimtabError, printable
from trimtab.planning.counters import Series
from trimtab.textfile import MIB

HOST_LABELS = ("router", "instance", "host", "hostname", "nodename", "sysName")
INTERFACE_LABELS = ("device", "ifName", "ifDescr", "interface")

_SIZE_LIMIT = 256 * MIB  # of one answer
_TIMEOUT = 120.0
_WINDOW = 900.0  # seconds for each rate; it holds three scrapes even of slow SNMP
Labels = Mapping[str, str]


class _Exporter(NamedTuple):
    """Its queries, each with W for a range. `key` is the label that tells a host's interfaces apart."""

    key: str
    sent: str  # bytes a second
    received: str
    addresses: str  # has the label `address`; and `key`, or else that as its value
    address: str
    speed: str  # bit/s
    names: str  # has the label `name`
    name: str


_EXPORTERS = (
    _Exporter(
        "device",
        'rate(node_network_transmit_bytes_total{device!="lo"}[W])',
        'rate(node_network_receive_bytes_total{device!="lo"}[W])',
        "last_over_time(node_network_address_info[W])",
        "address",
        "8 * last_over_time(node_network_speed_bytes[W])",
        "last_over_time(node_uname_info[W])",
        "nodename",
    ),
    _Exporter(
        "ifIndex",
        "rate(ifHCOutOctets[W])",
        "rate(ifHCInOctets[W])",
        "last_over_time(ipAdEntIfIndex[W])",
        "ipAdEntAddr",
        "1e6 * last_over_time(ifHighSpeed[W])",
        "last_over_time(sysName[W])",
        "sysName",
    ),
    _Exporter(
        "interface",
        "avg_over_time(trimtab_interface_load_bytes_per_second[W])",
        "",
        "last_over_time(trimtab_interface_info[W])",
        "address",
        "8 * last_over_time(trimtab_interface_capacity_bytes_per_second[W])",
        "last_over_time(trimtab_agent_info[W])",
        "router_id",
    ),
)


class Prometheus:
    """Asks about the `seconds` before `end`, which is Unix time. A name and password in the URL are sent as such."""

    def __init__(self, url: str, seconds: float, end: float) -> None:
        try:
            parts = urllib.parse.urlsplit(url if "://" in url else f"http://{url}")
        except ValueError:
            parts = urllib.parse.urlsplit("")
        if parts.scheme not in ("http", "https") or not parts.netloc:
            raise InputError("--prometheus: give the server's address, as in http://localhost:9090")
        login, _, host = parts.netloc.rpartition("@")
        self._url = f"{parts.scheme}://{host}{parts.path.rstrip('/').removesuffix('/graph')}"
        self._login = urllib.parse.unquote(login)
        self._seconds, self._end = seconds, end

    def series(self) -> list[Series]:
        found = [series for exporter in _EXPORTERS for series in self._of(exporter)]
        if not found:
            raise InputError(
                f"{printable(self._url)} has no counters of node_exporter, snmp_exporter or trimtab for that period"
            )
        return found

    def _of(self, exporter: _Exporter) -> Iterator[Series]:
        sent = self._over_time(exporter.sent)
        if not sent:
            return
        addresses, names = defaultdict(list), defaultdict(list)
        for labels, value in self._latest(exporter.addresses):
            addresses[_host(labels), labels.get(exporter.key, f"{value:.0f}")].append(labels.get(exporter.address, ""))
        for labels, _ in self._latest(exporter.names):
            names[_host(labels)].append(labels.get(exporter.name, ""))
        speeds = {(_host(labels), labels.get(exporter.key)): value for labels, value in self._latest(exporter.speed)}
        for is_sent, results in (
            (True, sent),
            (False, self._over_time(exporter.received) if exporter.received else []),
        ):
            for result in results:
                labels = result["metric"]
                host, key = _host(labels), labels.get(exporter.key, "")
                hosts = [host, *(labels[label] for label in HOST_LABELS if label in labels), *names[host]]
                own = [printable(labels[label], 60) for label in INTERFACE_LABELS if label in labels] or [key]
                times, rates = np.array(result["values"], dtype=np.float64).T
                yield Series(
                    f"{host} {own[0]} {'out' if is_sent else 'in'}",
                    [(one, name) for one in hosts for name in own],
                    is_sent,
                    times,
                    np.where(np.isfinite(rates), 8 * rates, np.nan),
                    addresses[host, key],
                    max(0.0, speeds.get((host, key), 0.0)),
                )

    def _over_time(self, query: str) -> list[Any]:
        step = min(_WINDOW, self._seconds)
        start = self._end - (self._seconds // step - 1) * step
        return self._ask("query_range", query.replace("[W]", f"[{step:.0f}s]"), start=start, end=self._end, step=step)

    def _latest(self, query: str) -> list[tuple[Labels, float]]:
        results = self._ask("query", query.replace("[W]", f"[{self._seconds:.0f}s]"), time=self._end)
        return [(result["metric"], float(result["value"][1])) for result in results]

    def _ask(self, kind: str, query: str, **times: float) -> list[Any]:
        request = urllib.request.Request(
            f"{self._url}/api/v1/{kind}?{urllib.parse.urlencode({'query': query, **times})}"
        )
        if self._login:
            request.add_unredirected_header("Authorization", f"Basic {b64encode(self._login.encode()).decode()}")
        try:
            with urllib.request.urlopen(request, timeout=_TIMEOUT) as reply:
                body = reply.read(_SIZE_LIMIT + 1)
        except (OSError, HTTPException, ValueError) as error:
            raise TrimtabError(f"{printable(self._url)}: {printable(getattr(error, 'reason', error))}") from None
        if len(body) > _SIZE_LIMIT:
            raise InputError(
                f"{printable(self._url)}: the answer is over {_SIZE_LIMIT // MIB} MiB; give a shorter --since"
            )
        try:
            return list(json.loads(body)["data"]["result"])
        except (ValueError, LookupError, TypeError, RecursionError):
            raise InputError(f"{printable(self._url)} does not answer as Prometheus does") from None


def _host(labels: Labels) -> str:
    """A controller's metrics have a label for each of its routers."""
    return labels.get("router") or labels.get("instance", "")
