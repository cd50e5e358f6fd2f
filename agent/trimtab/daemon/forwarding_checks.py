"""Whether the kernel forwards as the agent assumes. `trimtab check` and the running agent share these."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

from trimtab.daemon.finding import OK, PROBLEM, WARNING, Finding
from trimtab.errors import printable
from trimtab.measure.counters import Counters
from trimtab.overlay.base import Overlay
from trimtab.overlay.kernel import KernelOverlay

Shell = Callable[[str], tuple[int, str, str]]
Sysctl = Callable[[str], int | None]  # by its name under net.ipv4

PATH = "PATH=$PATH:/usr/sbin:/sbin"
PORT_FIELDS = 0x30
OFFLOAD_IS_ON = Finding(
    "offload",
    PROBLEM,
    "flow offload is on: offloaded flows keep their old path, and in hardware pass the counters by",
    "remove the flowtable; on OpenWrt: uci set firewall.@defaults[0].flow_offloading=0",
)
_NOT_FOUND = 127
_COSTS_ONLY = "choose a policy that only sets costs"


def sysctl_by(shell: Shell, name: str, family: str = "ipv4") -> int | None:
    with suppress(ValueError):
        return int(shell(f"cat /proc/sys/net/{family}/{name}")[1], 0)
    return None


def hashing(sysctl: Sysctl) -> Finding:
    policy = sysctl("fib_multipath_hash_policy")
    if policy is None:
        text = "this kernel cannot spread flows over equal paths by port"
        return Finding("hashing", WARNING, text, "use Linux 4.12 or later, built with CONFIG_IP_ROUTE_MULTIPATH")
    if policy == 1 or (policy == 3 and (sysctl("fib_multipath_hash_fields") or 0) & PORT_FIELDS):
        return Finding("hashing", OK, "equal paths share traffic flow by flow")
    text = "ECMP hashes addresses only, so all traffic between two hosts stays on one path"
    return Finding(
        "hashing", WARNING, text, "sysctl -w net.ipv4.fib_multipath_hash_policy=1, and keep it in /etc/sysctl.d"
    )


def offload(shell: Shell) -> Finding:
    nft, iptables = (shell(f"{PATH}; {line}") for line in ("nft list flowtables", "iptables-save"))
    if "flowtable" in nft[1] or "FLOWOFFLOAD" in iptables[1]:
        return OFFLOAD_IS_ON
    if nft[0] not in (0, _NOT_FOUND) or re.search("(?i)permi", iptables[2]):
        return Finding("offload", WARNING, "cannot read the firewall to look for flow offload", "run the check as root")
    return Finding("offload", OK, "no flow offload found")


def maximum_paths(limit: int | None) -> Iterator[Finding]:
    if limit == 1:
        fix = "in vtysh, under 'router ospf': no maximum-paths"
        yield Finding("maximum-paths", PROBLEM, "'maximum-paths 1' keeps ospfd from splitting traffic", fix)


def queue(name: str, counters: Counters, rates: Mapping[str, float]) -> Iterator[Finding]:
    """`rates` are the operator's, and settle any doubt."""
    if counters.queue_warning and name not in rates:
        fix = f'shape it with one tbf, cake or top htb class, or set "{printable(name)}" under [capacity]'
        yield Finding("queue", WARNING, f"{printable(name)}: {counters.queue_warning}", fix)


def steering(overlay: Overlay) -> Finding:
    if problem := overlay.problem():
        fix = "install nftables, and set trimtab_net_admin in Ansible; or " * isinstance(overlay, KernelOverlay)
        return Finding("steering", WARNING, problem, fix + _COSTS_ONLY)
    if isinstance(overlay, KernelOverlay) and (obstacle := overlay.obstacle()):
        return Finding("steering", WARNING, obstacle, f"keep the area's traffic clear of that, or {_COSTS_ONLY}")
    return Finding("steering", OK, "routes can be laid")


def foreign_marks(shell: Shell) -> Iterator[Finding]:
    """wg-quick marks only its own tunnel's packets."""
    nft, iptables = (shell(f"{PATH}; {line}")[1] for line in ("nft list ruleset", "iptables-save"))
    tables = re.findall(r"^table \S+ (?!trimtab|wg-quick)(\S+) \{(.*?)^\}", nft, re.DOTALL | re.MULTILINE)
    names = [name for name, body in tables if "meta mark set" in body]
    if re.search(r"^-A (?!.*wg-quick).* -j (MARK|CONNMARK --restore-mark)", iptables, re.MULTILINE):
        names.append("iptables")
    if names:
        text = f"the firewall ({printable(names[0], 32)}) marks packets, and those that have a mark are not split"
        yield Finding("marks", WARNING, text, f"leave the area's traffic unmarked, or {_COSTS_ONLY}")
