"""Strategies by the name that a policy file gives."""

from trimtab.strategies.adaptive_split import AdaptiveSplit
from trimtab.strategies.balance.roles import Balance
from trimtab.strategies.base import Strategy
from trimtab.strategies.critical_path import CriticalPath
from trimtab.strategies.dm_spf import DmSpf
from trimtab.strategies.effective_bandwidth import EffectiveBandwidth
from trimtab.strategies.predictive.roles import Predictive
from trimtab.strategies.qos.strategy import Qos

STRATEGIES: dict[str, type[Strategy]] = {
    "static": Strategy,
    "dm-spf": DmSpf,
    "predictive": Predictive,
    "adaptive-split": AdaptiveSplit,
    "balance": Balance,
    "effective-bandwidth": EffectiveBandwidth,
    "qos": Qos,
    "critical-path": CriticalPath,
}
