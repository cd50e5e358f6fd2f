"""One router's settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from trimtab.control.policy import Policy
from trimtab.control.scope import Scope
from trimtab.measure.capacity.radio import Radio


@dataclass(frozen=True)
class Options:
    """All of one router's settings that a reload can change. `poll` is seconds."""

    policy: Policy
    poll: float = 1.0
    dry_run: bool = False
    scope: Scope = field(default_factory=Scope)
    name: str = ""  # on the page, in place of the router's host name
    approval: bool = False
    freeze: tuple[str, ...] = ()
    radios: Mapping[str, Radio] = field(default_factory=dict)  # by interface name
    is_watched: bool = False  # its router is only measured, and no cost is ever written
