"""The bounds that every strategy works within: a policy's [guard] table."""

from dataclasses import dataclass

from trimtab.ospf.lsa import MAX_COST
from trimtab.peers.report import AUTO, SYMMETRIES
from trimtab.settings import flag, one_of, seconds, setting, share, whole


@dataclass(frozen=True)
class Limits:
    """The guard's settings; see docs/config.md. Times are seconds, and `tolerance` and `hot` are shares of capacity."""

    min_cost: int = setting(1, whole(1, MAX_COST - 1))
    max_cost: int = setting(MAX_COST - 1, whole(1, MAX_COST - 1))
    hold_down: float = setting(10.0, seconds())
    # Neighbours discard an LSA that comes within a second of the last (MinLSArrival in RFC 2328).
    spacing: float = setting(1.5, seconds(1.1, 60))
    changes_per_hour: int = setting(30, whole(1, 3600))
    flap_pause: float = setting(30.0, seconds(1))
    longest_pause: float = setting(6 * 3600.0, seconds(1))
    quiet: float = setting(3.0, seconds(1))
    verify: float = setting(4.0, seconds(1, 3600))
    tolerance: float = setting(0.03, share())
    hot: float = setting(0.9, share(0.01, 2))
    retry_after: float = setting(300.0, seconds(1))
    override_hold: float = setting(600.0, seconds())
    avoid_for: float = setting(86400.0, seconds(1))
    forgotten_after: float = setting(60.0, seconds(1))
    decide_within: float = setting(60.0, seconds(1))
    symmetry: str = setting(AUTO, one_of(*SYMMETRIES))
    move_exits: bool = setting(False, flag)

    def __post_init__(self) -> None:
        if self.min_cost > self.max_cost:
            raise ValueError("min_cost must not be more than max_cost")
