"""The [parameters] of a predictive policy."""

from dataclasses import dataclass

from trimtab.settings import flag, number, seconds, setting, share, whole

# The most routers and exits in an area that is planned for, without its dead-end trees. The planner's memory grows
# with the square of their number.
MOST_NODES = 1100


@dataclass(frozen=True)
class Tuning:
    """The planner's settings. Thresholds are utilisations, where 1.0 is a full link, and times are seconds."""

    act_above: float = setting(0.9, share(0.01, 2))  # plan when a link stays above this
    aim_below: float = setting(0.85, share(0.01, 2))  # and stop once every link is below this
    release_below: float = setting(0.8, share(0.01, 2))  # undo a change if no link would then be above this
    release_after: float = setting(15.0, seconds(1))  # for this long; it grows when congestion follows a release
    longest_hold: float = setting(86400.0, seconds(1))  # the most that it grows to
    min_gain: float = setting(0.003, share(0.001, 1))  # the share of the peak that each change must gain
    risk: float = setting(0.04, share())  # the share by which a plan's worst case may be worse than now
    max_moves: int = setting(4, whole(1, 8))  # in one plan
    max_stretch: float | None = setting(None, number(1, 1000))  # the factor by which any path may grow
    orphan_after: float = setting(120.0, seconds(5))  # with no planner for this long, costs are released
    plan: bool = setting(True, flag)  # false keeps this agent from being the planner

    def __post_init__(self) -> None:
        if max(self.aim_below, self.release_below) > self.act_above:
            raise ValueError("act_above must not be less than aim_below or release_below")
