"""Changes that would help most users and harm some. Nobody may end worse off than on static costs."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from bench.common import Run
from bench.tcp.built import relieved
from bench.tcp.case import Case, Figure, Findings, run_cases
from bench.tcp.session import TcpRun, tcp_run
from trimtab.lab.network import Lab, open_lab
from trimtab.lab.tcp import Usage
from trimtab.scenarios.model import Link, Scenario, Traffic

_RUN, _SETTLED = 110, 50  # seconds
_FAILS_AT = 35
_MOST_POINTS = 5.0  # of abandoned downloads, beyond those on static costs
_LONGEST_HARM = 15.0  # seconds


def network(links: str, downloads: str, **more: object) -> Scenario:
    """From words such as "DE:10/20" for a link's cost and Mbit/s, "AX:10/30@1" for one in area 1, and "DE:23"."""

    def link(word: str) -> Link:
        ends, _, terms = word.partition(":")
        terms, _, area = terms.partition("@")
        cost, megabits = terms.split("/")
        return Link(tuple(ends), float(megabits) * 1e6, (int(cost),), f"0.0.0.{area or 0}")

    traffic = (Traffic(word[0], word[1], float(word[3:]) * 1e6, kind="web") for word in downloads.split())
    return replace(Scenario(link=tuple(map(link, links.split())), traffic=tuple(traffic)), **more)  # type: ignore[arg-type]


_TRIANGLE = "DE:10/20 DI:10/20 IE:10/20"
SMALL_CUSTOMER = network(f"{_TRIANGLE} CD:10/20 CF:13/20 FE:13/20", "DE:23 CE:1.2", without_agent=("F",))
FAR_CUSTOMER = network(f"{_TRIANGLE} ES:10/20 IS:15/20 ST:10/20", "DE:23 DT:1.2", without_agent=("S", "T"))
LATER_FAILURE = network(
    "DE:10/20 SE:10/20 DI:25/20 IE:25/20 SJ:25/20 KE:25/20 SD:45/20 JK:25/0.25",
    "DE:20 SE:1.5",
    without_agent=("J", "K"),
)
MANY_CUSTOMERS = network(
    f"{_TRIANGLE} CD:10/20 BD:10/20 ES:10/20 ET:10/20 IU:10/20", "DE:21 CS:1.2 BT:0.6 CU:0.3 IT:2 UB:0.8 SC:0.2"
)
TWO_BORDERS = network("GA:10/20 GB:10/20 AB:10/20 AX:10/30@1 BX:15/3@1", "GX:11 GA:8")


def drops_forwarded(router: str, match: str, lab: Lab) -> None:
    rule = f"table inet cut {{ chain cut {{ type filter hook forward priority 0; {match} drop; }}; }}"
    lab.routers[router].run("nft", rule)


def _no_preparation(lab: Lab) -> None:
    pass


def _settled(run: TcpRun, failure: tuple[str, str] | None) -> list[Usage]:
    """Each pair's downloads, once settled."""
    if failure:
        run.sleep_until(_FAILS_AT)
        router, interface = failure
        run.lab.routers[router].run("ip", "link", "set", interface, "down")
    run.load.finish()
    return [usage.since(_SETTLED) for usage in run.load.usage_by_pair()]


def nobody_worse(
    scenario: Scenario,
    seed: int,
    prepare: Callable[[Lab], None] = _no_preparation,
    failure: tuple[str, str] | None = None,
) -> Findings:
    """The same downloads run at the same time in a second lab, which has no agents."""

    def static() -> list[Usage]:
        with open_lab(scenario) as lab:
            prepare(lab)
            return _settled(TcpRun(lab, _RUN, seed), failure)

    with ThreadPoolExecutor(1) as pool, tcp_run(scenario, _RUN, seed, prepare) as run:
        on_static = pool.submit(static)
        managed = _settled(run, failure)
        pairs = list(zip(scenario.traffic, managed, on_static.result(), strict=True))
        figures = [
            Figure("points worse than static, beyond chance", max(_worse(a, b) for _, a, b in pairs), _MOST_POINTS),
            Figure("seconds of harm before a rollback", _longest_harm(run, _FAILS_AT if failure else 0), _LONGEST_HARM),
        ]
        shares = ", ".join(
            f"{one.source}>{one.target} {a.abandoned:.1%} against {b.abandoned:.1%}" for one, a, b in pairs
        )
        return Findings(figures, f"{run.log()}\n{shares}")


def _worse(managed: Usage, static: Usage) -> float:
    """In points, less two standard errors: a small customer's hundred downloads differ by chance between two labs."""
    variance = sum(one.abandoned * (1 - one.abandoned) / len(one.downloads) for one in (managed, static))
    return 100 * (managed.abandoned - static.abandoned - 2 * math.sqrt(variance))


def _longest_harm(run: TcpRun, harmless_until: float) -> float:
    made: dict[tuple[str, str | None], float] = {}
    spans = [0.0]
    for router, event in run.events():
        if event.reason == "rollback":
            spans.append(event.time - max(made[router, event.interface], min(event.time, harmless_until)))
        if event.kind == "change":
            made[router, event.interface] = event.time
    return max(spans)


HARM_CASES: dict[str, Case] = {
    "small customer": partial(nobody_worse, replace(SMALL_CUSTOMER, firewall=("F",))),
    "small customer, filtered by an agent's router": partial(
        nobody_worse,
        replace(SMALL_CUSTOMER, without_agent=()),
        prepare=partial(drops_forwarded, "F", "meta l4proto tcp"),
    ),
    "small customer beyond the paths": partial(
        nobody_worse, FAR_CUSTOMER, prepare=partial(drops_forwarded, "S", 'iifname "to-I"')
    ),
    "many small customers, and no harm": partial(relieved, MANY_CUSTOMERS),
    "a later failure": partial(nobody_worse, LATER_FAILURE, failure=("S", "to-E")),
    "harm in another area": partial(nobody_worse, TWO_BORDERS),
    "harm in another area, with move_exits": partial(nobody_worse, replace(TWO_BORDERS, guard={"move_exits": True})),
}


def harm(run: Run) -> None:
    """small customers, later failures and other areas, on real FRR beside static costs"""
    run_cases(run, HARM_CASES)
