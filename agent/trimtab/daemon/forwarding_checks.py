"""Whether the kernel forwards as the agent assumes. `trimtab check` and the running agent share these."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

from trimtab.errors import printable
from trimtab.measure.counters import Counters
from trimtab.measure.firewall import Firewall, Shell
from trimtab.overlay.base import Overlay
from trimtab.overlay.kernel import KernelOverlay
from trimtab.peers.report import OFF
from trimtab.router.daemon import PATH
from trimtab.router.finding import ADVICE, OK, PROBLEM, WARNING, Finding

Sysctl = Callable[[str], int | None]  # reads one by its name under net.ipv4 or net.ipv6; None if it is absent

PORT_FIELDS = 0x30  # the source and destination ports' bits in Linux's fib_multipath_hash_fields
OFFLOAD_IS_ON = Finding(
    "offload",
    PROBLEM,
    "flow offload is on: offloaded flows keep their old path, and in hardware pass the counters by",
    "remove the flowtable; on OpenWrt: uci set firewall.@defaults[0].flow_offloading=0",
)
_LAYER_4_HASH, _CUSTOM_HASH = 1, 3  # values of Linux's fib_multipath_hash_policy
_NOT_FOUND = 127  # a shell's exit code for a command that is not installed
_COSTS_ONLY = "choose a policy that only sets costs"


def sysctl_by(shell: Shell, name: str, family: str = "ipv4") -> int | None:
    with suppress(ValueError):
        return int(shell(f"cat /proc/sys/net/{family}/{name}")[1], 0)
    return None


def hashing(sysctl: Sysctl) -> Finding:
    """Whether ECMP spreads IPv4 by port, without which a tie cannot split the traffic between two hosts."""
    policy = sysctl("fib_multipath_hash_policy")
    if policy is None:
        text = "this kernel cannot spread flows over equal paths by port"
        return Finding("hashing", WARNING, text, "use Linux 4.12 or later, built with CONFIG_IP_ROUTE_MULTIPATH")
    if _hashes_ports(policy, sysctl):
        return Finding("hashing", OK, "equal paths share traffic flow by flow")
    text = "ECMP hashes addresses only, so all traffic between two hosts stays on one path"
    fix = "sysctl -w net.ipv4.fib_multipath_hash_policy=1, and keep it in /etc/sysctl.d"
    return Finding("hashing", WARNING, text, fix)


def ipv6_hashing(sysctl: Sysctl) -> Finding:
    """Whether ECMP spreads IPv6 by port. `sysctl` reads under net.ipv6."""
    if _hashes_ports(sysctl("fib_multipath_hash_policy"), sysctl):
        return Finding("ipv6-hashing", OK, "equal paths share IPv6 flow by flow")
    text = "IPv6's ECMP does not hash ports, so flows without a flow label of their own stay on one path"
    fix = "sysctl -w net.ipv6.fib_multipath_hash_policy=1, and keep it in /etc/sysctl.d"
    return Finding("ipv6-hashing", WARNING, text, fix)


def _hashes_ports(policy: int | None, sysctl: Sysctl) -> bool:
    if policy == _CUSTOM_HASH:
        return bool((sysctl("fib_multipath_hash_fields") or 0) & PORT_FIELDS)
    return policy == _LAYER_4_HASH


def offload(shell: Shell) -> Finding:
    """Whether the firewall offloads flows, which then bypass routing and may bypass the counters."""
    nft_code, flowtables, _ = shell(f"{PATH}; nft list flowtables")
    _, iptables, iptables_error = shell(f"{PATH}; iptables-save")
    if "flowtable" in flowtables or "FLOWOFFLOAD" in iptables:
        return OFFLOAD_IS_ON
    if nft_code not in (0, _NOT_FOUND) or re.search("(?i)permi", iptables_error):
        return Finding("offload", WARNING, "cannot read the firewall to look for flow offload", "run the check as root")
    return Finding("offload", OK, "no flow offload found")


def maximum_paths(limit: int | None) -> Iterator[Finding]:
    if limit == 1:
        fix = "remove 'maximum-paths 1' from FRR's config, or set 'ecmp yes' in BIRD's"
        yield Finding("maximum-paths", PROBLEM, "the router uses only one of several equal paths", fix)


def writable(refusal: str) -> Iterator[Finding]:
    if refusal:
        yield Finding("reconfigure", PROBLEM, refusal, "until that is mended, the agent only measures and reports")


def queue(name: str, counters: Counters, rates: Mapping[str, float]) -> Iterator[Finding]:
    """Warns of a queue whose rate cannot be read, unless the operator has set one in `rates`."""
    if counters.queue_warning and name not in rates:
        fix = f'shape it with one tbf, cake or top htb class, or set "{printable(name)}" under [capacity]'
        yield Finding("queue", WARNING, f"{printable(name)}: {counters.queue_warning}", fix)


def steering(overlay: Overlay) -> Finding:
    """Whether split ratios can be installed on this router."""
    if problem := overlay.problem():
        fix = _COSTS_ONLY
        if isinstance(overlay, KernelOverlay):
            fix = f"install nftables, and set trimtab_net_admin in Ansible; or {fix}"
        return Finding("steering", WARNING, problem, fix)
    if isinstance(overlay, KernelOverlay) and (obstacle := overlay.obstacle()):
        return Finding("steering", WARNING, obstacle, f"keep the area's traffic clear of that, or {_COSTS_ONLY}")
    return Finding("steering", OK, "routes can be laid")


def firewall_state(firewall: Firewall, symmetry: str) -> Iterator[Finding]:
    """What follows from a firewall that keeps state on forwarded traffic. Nothing does from any other."""
    if not firewall.keeps_state:
        return
    if symmetry == OFF:
        text = "the firewall keeps state on forwarded traffic, and may drop a connection that it sees only one way"
        yield Finding("firewall", WARNING, text, 'under [guard], take out symmetry = "off"')
    elif firewall.is_assumed:
        text = "connections are tracked and the firewall's rules cannot be read, so it is taken to keep state"
        fix = "if it filters only this router's own traffic: give the agent CAP_NET_ADMIN and nft, or log in as root"
        yield Finding("firewall", ADVICE, text, fix)
    elif firewall.needs_handshake:
        text = "the firewall drops connections that began on another path, so no traffic is moved onto or off it"
        fix = "between OSPF links, accept new connections without a SYN too; set net.netfilter.nf_conntrack_tcp_loose=1"
        yield Finding("firewall", WARNING, text, fix)
    else:
        yield Finding("firewall", OK, "the firewall keeps state, and both directions of a connection keep to one path")


def foreign_marks(shell: Shell) -> Iterator[Finding]:
    """Warns of firewall rules that mark packets. Those of wg-quick are harmless: they mark only its own tunnel's."""
    nft, iptables = shell(f"{PATH}; nft list ruleset")[1], shell(f"{PATH}; iptables-save")[1]
    tables = re.findall(r"^table \S+ (?!trimtab|wg-quick)(\S+) \{(.*?)^\}", nft, re.DOTALL | re.MULTILINE)
    names = [name for name, body in tables if "meta mark set" in body]
    if re.search(r"^-A (?!.*wg-quick).* -j (MARK|CONNMARK --restore-mark)", iptables, re.MULTILINE):
        names.append("iptables")
    if names:
        text = f"the firewall ({printable(names[0], 32)}) marks packets, and those that have a mark are not split"
        yield Finding("marks", WARNING, text, f"leave the area's traffic unmarked, or {_COSTS_ONLY}")
