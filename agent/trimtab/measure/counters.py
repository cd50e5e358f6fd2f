"""The interface counters that every source gives, whether it is the kernel, a remote shell or SNMP."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from trimtab.measure.discards import Discards
from trimtab.measure.firewall import Firewall


class Counters(NamedTuple):
    """One interface's running totals, with what is known of its rate and its queue."""

    identity: object  # counters with different identities cannot be subtracted
    sent_bytes: float
    sent_packets: float
    received_bytes: float
    dropped_packets: float | None = None  # None where drops cannot be seen
    queued_bytes: float = 0
    shaper_rate: float | None = None  # bit/s
    link_speed: float | None = None  # bit/s
    kind: str = ""  # of a virtual device: veth, bridge, tun...
    routed: bool = True  # has an address, so what it receives enters the network here
    hides_drops: bool = False  # it counts some drops, but not a full queue's
    has_strict_rp_filter: bool = False
    lower: str = ""  # the interface that a VLAN or a tunnel runs over, if that is known
    ipv6_bytes: tuple[float, float] | None = None  # the part that was IPv6, sent and received; None while there is none
    queue_warning: str = ""  # why its shaper's rate is unknown or in doubt
    drops_after_accepting: bool = False  # as cake and fq_codel do, so an interface above counts those packets as sent
    dropped_as_sent: float = 0  # those of `dropped_packets` that `sent_packets` counts too
    ingress_shaper: str = ""  # the ifb device through which what it receives must still pass, as SQM sets up


class Reading(NamedTuple):
    """One reading of all a router's counters."""

    counters: Mapping[str, Counters]  # by interface name
    at: float | None = None  # the monotonic second at which they were true, if that is not just now
    every: float = 0.0  # seconds from one reading to the next, if they do not come afresh at each poll
    warnings: Mapping[str, str] = {}  # by interface name
    discards: Discards = Discards()
    lag: float = 0.0  # seconds by which some interfaces' totals may be older than the reading
    firewall: Firewall = Firewall()


class CounterSource(Protocol):
    """Anything that can read a router's counters."""

    def read(self) -> Reading:
        """Raises OSError."""
