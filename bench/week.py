"""Measured traffic that never stands still."""

from bench.common import Run, table, trimtab


def abilene(run: Run) -> None:
    """a week of Abilene at twelve times its load"""
    graph = run.graphs("abilene")[0]
    result = trimtab("simulate", "--topology", graph, "--demands", graph.with_name("week1.csv"), "--scale", 12)
    keys = ("intervals_ending_overloaded", "overloaded_intervals", "overloaded_time", "loss")
    table(
        ("Policy", "Intervals that end overloaded", "Overloaded at any moment", "Time overloaded", "Loss", "Changes"),
        [(name, *(f"{r[key]:.2%}" for key in keys), len(r["changes"])) for name, r in result["policies"].items()],
    )
    run.at_most("share of intervals that end overloaded", result["intervals_ending_overloaded"], 0.02)
    run.at_most("share of intervals overloaded at any moment", result["overloaded_intervals"], 0.02)
    run.at_most("changes", len(result["changes"]), 150)


def abilene_tcp(run: Run) -> None:
    """the same week, when every demand is web traffic on CUBIC"""
    graph = run.graphs("abilene")[0]
    flags = ("--demands", graph.with_name("week1.csv"), "--scale", 12, "--senders", "cubic")
    policies = trimtab("simulate", "--topology", graph, *flags)["policies"]
    rows = [
        (
            name,
            *(f"{share:.2%}" for share in (r["overloaded_intervals"], r["intervals_ending_overloaded"])),
            *(f"{r['tcp'][key]:.2%}" for key in ("undelivered", "abandoned")),
            len(r["changes"]),
        )
        for name, r in policies.items()
    ]
    table(("Policy", "Overloaded at any moment", "At their end", "Bytes not delivered", "Abandoned", "Changes"), rows)
    abandoned = {name: r["tcp"]["abandoned"] for name, r in policies.items()}
    run.at_most("abandoned, over static", abandoned["predictive"] / abandoned["static"], 0.5)
