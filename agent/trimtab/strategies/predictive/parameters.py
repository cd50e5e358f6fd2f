"""The [parameters] of a predictive policy."""

from dataclasses import dataclass

from trimtab.settings import flag, number, seconds, setting, share, whole

MOST_NODES = 1100  # routers and exits in an area that is planned for, without its dead-end trees


@dataclass(frozen=True)
class Tuning:
    act_above: float = setting(0.9, share(0.01, 2))
    aim_below: float = setting(0.85, share(0.01, 2))
    release_below: float = setting(0.8, share(0.01, 2))
    release_after: float = setting(15.0, seconds(1))
    longest_hold: float = setting(86400.0, seconds(1))
    min_gain: float = setting(0.01, share(0.001, 1))
    risk: float = setting(0.04, share())
    max_moves: int = setting(4, whole(1, 8))
    max_stretch: float | None = setting(None, number(1, 1000))
    orphan_after: float = setting(120.0, seconds(5))
    plan: bool = setting(True, flag)

    def __post_init__(self) -> None:
        if max(self.aim_below, self.release_below) > self.act_above:
            raise ValueError("act_above must not be less than aim_below or release_below")
