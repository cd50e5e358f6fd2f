"""A policy: a strategy, its parameters, its smoothing and its guard limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from trimtab import settings
from trimtab.control.limits import Limits
from trimtab.errors import InputError, printable
from trimtab.measure.meter import Smoothing
from trimtab.settings import REQUIRED, setting
from trimtab.strategies.base import Strategy
from trimtab.strategies.registry import STRATEGIES

DEFAULT_POLICY = "predictive"

_PACKAGE = Path(__file__).parents[1]
# A wheel carries them inside the package; a checkout keeps them at its root.
_SHIPPED = _PACKAGE / "policies" if (_PACKAGE / "policies").is_dir() else _PACKAGE.parents[1] / "policies"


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

    def new_strategy(self) -> Strategy:
        return STRATEGIES[self.strategy](self.parameters)

    def tuned(self, tables: Mapping[str, Any], source: object) -> "Policy":
        """This policy with the `parameters`, `measure` and `guard` tables laid over it."""
        parts = {name: getattr(self, name) for name in TABLES}
        known = [key for name, part in parts.items() for key in settings.keys_of(type(part), name + ".")]
        for name, part in parts.items():
            parts[name] = settings.build(type(part), tables.get(name, {}), source, name + ".", base=part, known=known)
        return replace(self, **parts)


TABLES = ("parameters", "measure", "guard")


def shipped_policies() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def policy_path(name: str, folder: Path = Path()) -> Path:
    """A shipped policy by name, or a file relative to `folder`."""
    if name in shipped_policies():
        return _SHIPPED / f"{name}.toml"
    if name.endswith(".toml") or "/" in name:
        return folder / name
    raise InputError(f"unknown policy '{printable(name, 40)}'; give {', '.join(shipped_policies())} or a .toml file")


def load_policy(name: str, folder: Path = Path()) -> Policy:
    path = policy_path(name, folder)
    file = settings.build(_PolicyFile, settings.read_toml(path), path)
    plain = Policy(path.stem, file.strategy, STRATEGIES[file.strategy].Parameters(), Smoothing(), Limits())
    return plain.tuned(vars(file), path)
