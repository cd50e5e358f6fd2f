"""The built-in strategies, by the name that a policy file gives. Each is imported only if it is used."""

from importlib import import_module

from trimtab.strategies.base import Strategy

# Each class's dotted path below `trimtab.strategies`.
STRATEGIES = {
    "static": "base.Strategy",
    "dm-spf": "dm_spf.DmSpf",
    "predictive": "predictive.roles.Predictive",
    "adaptive-split": "adaptive_split.AdaptiveSplit",
    "balance": "balance.roles.Balance",
    "effective-bandwidth": "effective_bandwidth.EffectiveBandwidth",
    "qos": "qos.strategy.Qos",
    "critical-path": "critical_path.CriticalPath",
}


def strategy_class(name: str) -> type[Strategy]:
    """Import one of `STRATEGIES`. Those of other packages are found by `trimtab.control.plugins`."""
    module, _, member = STRATEGIES[name].rpartition(".")
    found: type[Strategy] = getattr(import_module(f"trimtab.strategies.{module}"), member)
    return found
