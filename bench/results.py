"""Keeps the latest result of each benchmark in results.md, so that none is copied by hand."""

import re
import subprocess
from collections.abc import Sequence
from pathlib import Path

FILE = Path(__file__).with_name("results.md")


def commit() -> str:
    """That of the code under test."""

    def git(*words: str) -> str:
        return subprocess.run(["git", *words], cwd=FILE.parents[1], capture_output=True, text=True).stdout.strip()

    is_changed = git("status", "--porcelain", "agent", "policies")
    return git("rev-parse", "--short", "HEAD") + (", with changes that were not committed" if is_changed else "")


def record(
    name: str, commit: str, seeds: int | None, tables: Sequence[str], figures: Sequence[tuple[str, float, float]]
) -> None:
    """Replace that benchmark's section, or add it."""
    blocks = [f"## {name}", f"Measured at commit {commit}." + (f" Seeds: {seeds}." if seeds else ""), *tables]
    if figures:
        rows = (
            f"| {what} | {value:.4g} | {limit:g}{'' if value <= limit else ', **missed**'} |"
            for what, value, limit in figures
        )
        blocks.append("\n".join(["| Figure | Measured | At most |", "|---|---|---|", *rows]))
    heading, *sections = re.split(r"\n(?=## )", FILE.read_text())
    by_name = {section.split()[1]: section for section in sections}
    by_name[name] = "\n\n".join(blocks) + "\n"
    FILE.write_text("\n".join([heading, *by_name.values()]))
