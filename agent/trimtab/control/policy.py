"""A policy: a strategy, its parameters, its smoothing and its guard limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from trimtab import settings
from trimtab.control.limits import Limits
from trimtab.measure.meter import Smoothing
from trimtab.settings import REQUIRED, setting
from trimtab.shipped import find, shipped
from trimtab.strategies.base import Strategy
from trimtab.strategies.registry import STRATEGIES, strategy_class
from trimtab.textfile import Readable

DEFAULT_POLICY = "predictive"


@dataclass(frozen=True)
class _PolicyFile:
    strategy: str = setting(REQUIRED, settings.one_of(*STRATEGIES))
    description: str = setting("", settings.text)
    parameters: dict[str, Any] = setting({}, settings.table)
    measure: dict[str, Any] = setting({}, settings.table)
    guard: dict[str, Any] = setting({}, settings.table)


@dataclass(frozen=True)
class Policy:
    name: str
    strategy: str
    parameters: Any
    measure: Smoothing
    guard: Limits
    description: str = ""

    def new_strategy(self) -> Strategy:
        return strategy_class(self.strategy)(self.parameters)

    def tuned(self, tables: Mapping[str, Any], source: object) -> "Policy":
        """This policy with the `parameters`, `measure` and `guard` tables laid over it."""
        parts = {name: getattr(self, name) for name in TABLES}
        known = [key for name, part in parts.items() for key in settings.keys_of(type(part), name + ".")]
        for name, part in parts.items():
            parts[name] = settings.build(type(part), tables.get(name, {}), source, name + ".", base=part, known=known)
        return replace(self, **parts)


TABLES = ("parameters", "measure", "guard")


def shipped_policies() -> list[str]:
    return list(shipped("policies"))


def policy_file(name: str, folder: Path = Path()) -> Readable:
    return find("policy", shipped("policies"), name, folder)


def load_policy(name: str, folder: Path = Path()) -> Policy:
    path = policy_file(name, folder)
    file = settings.build(_PolicyFile, settings.read_toml(path), path)
    plain = Policy(
        Path(name).stem,
        file.strategy,
        strategy_class(file.strategy).Parameters(),
        Smoothing(),
        Limits(),
        file.description,
    )
    return plain.tuned(vars(file), path)
