"""Strategies by the name that a policy file gives."""

from trimtab.strategies.adaptive_split import AdaptiveSplit
from trimtab.strategies.balance.roles import Balance
from trimtab.strategies.base import Strategy
from trimtab.strategies.dm_spf import DmSpf
from trimtab.strategies.predictive.roles import Predictive

STRATEGIES: dict[str, type[Strategy]] = {
    "static": Strategy,
    "dm-spf": DmSpf,
    "predictive": Predictive,
    "adaptive-split": AdaptiveSplit,
    "balance": Balance,
}
