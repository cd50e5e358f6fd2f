"""A policy: a strategy, its parameters, its smoothing and its guard limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trimtab import settings
from trimtab.control.change.limits import Limits
from trimtab.control.plugins import find_plugin, load_plugin
from trimtab.errors import InputError
from trimtab.measure.meter import Smoothing
from trimtab.settings import REQUIRED, setting
from trimtab.shipped import find, is_path, shipped
from trimtab.strategies.base import Strategy
from trimtab.strategies.registry import STRATEGIES, strategy_class
from trimtab.textfile import Readable

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

DEFAULT_POLICY = "predictive"
TABLES = ("parameters", "measure", "guard")  # the parts of a policy that a config or `--set` can change


@dataclass(frozen=True)
class _PolicyFile:
    strategy: str = setting(REQUIRED, settings.text)
    description: str = setting("", settings.text)
    parameters: dict[str, Any] = setting({}, settings.table)
    measure: dict[str, Any] = setting({}, settings.table)
    guard: dict[str, Any] = setting({}, settings.table)


@dataclass(frozen=True)
class Policy:
    """A strategy with all the settings that it runs under. `parameters` is an instance of its `Parameters`."""

    name: str
    strategy: str  # the name that peers are told
    parameters: Any
    measure: Smoothing
    guard: Limits
    description: str = ""
    plugin: type[Strategy] | None = None  # the strategy's class, unless it is built in

    def new_strategy(self) -> Strategy:
        """A fresh instance, for one area."""
        kind = self.plugin or strategy_class(self.strategy)
        return kind(self.parameters)

    def tuned(self, tables: Mapping[str, Any], source: object) -> "Policy":
        """This policy with the `parameters`, `measure` and `guard` tables laid over it. `source` begins any message."""
        parts = {name: getattr(self, name) for name in TABLES}
        known = [key for name, part in parts.items() for key in settings.keys_of(type(part), name + ".")]
        for name, part in parts.items():
            parts[name] = settings.build(type(part), tables.get(name, {}), source, name + ".", base=part, known=known)
        return replace(self, **parts)


def shipped_policies() -> list[str]:
    return list(shipped("policies"))


def policy_file(name: str, folder: Path = Path()) -> Readable:
    """A shipped policy's file, or the user's own relative to `folder`."""
    return find("policy", shipped("policies"), name, folder)


def check_policy_name(name: str) -> None:
    """Raise InputError unless `name` is a path, a shipped policy or a strategy. No strategy is imported."""
    if not _has_file(name) and name not in STRATEGIES:
        _plugin_named_as_policy(name)


def load_policy(name: str, folder: Path = Path()) -> Policy:
    """A shipped policy, a policy file relative to `folder`, or else a strategy with its default settings."""
    if _has_file(name):
        return _from_file(name, folder)
    if name in STRATEGIES:
        return _built_in_policy(name)
    return plugin_policy(name, load_plugin(_plugin_named_as_policy(name)))


def plugin_policy(name: str, plugin: type[Strategy]) -> Policy:
    """A strategy that is not built in, with its default settings."""
    return Policy(name, name, plugin.Parameters(), Smoothing(), Limits(), plugin=plugin)


def _built_in_policy(name: str) -> Policy:
    return Policy(name, name, strategy_class(name).Parameters(), Smoothing(), Limits())


def _has_file(name: str) -> bool:
    return is_path(name) or name in shipped_policies()


def _plugin_named_as_policy(name: str) -> "EntryPoint":
    built_in = sorted({*shipped_policies(), *STRATEGIES})
    return find_plugin(name, "policy", built_in, " or a .toml file")


def _from_file(name: str, folder: Path) -> Policy:
    path = policy_file(name, folder)
    file = settings.build(_PolicyFile, settings.read_toml(path), path)
    if file.strategy in STRATEGIES:
        defaults = _built_in_policy(file.strategy)
    else:
        try:
            plugin = load_plugin(find_plugin(file.strategy, "strategy", STRATEGIES))
        except InputError as error:
            raise InputError(f"{path}: {error}") from error.__cause__
        defaults = plugin_policy(file.strategy, plugin)
    named = replace(defaults, name=Path(name).stem, description=file.description)
    return named.tuned(vars(file), path)
