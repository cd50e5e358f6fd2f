"""An LSDB from saved `show` output."""

import re
from collections.abc import Sequence
from pathlib import Path

from trimtab.errors import InputError
from trimtab.ospf.lsa import Dump, LinkKind, Lsdb, ParseError
from trimtab.ospf.parse_json import parse_json
from trimtab.ospf.parse_text import parse_text
from trimtab.textfile import MIB, read_text

SIZE_LIMIT = 64 * MIB
_VENDORS = {
    "Arista EOS": r"OSPF Router with ID ?\([\d.]+\) \((Process|Instance) ID \d+\) \(VRF",
    "Cisco": r"OSPF Router with ID \([\d.]+\) \(Process ID",
    "Juniper Junos": r"^ {0,9}OSPF (link state )?database, [Aa]rea|<ospf-database",
    "Huawei or H3C": r"OSPF Process \d+ with Router ID",
    "Nokia SR OS": r"OSPF(v2)?( Instance \d+| \(\d+\))? Link State Database \([Tt]ype",
    "BIRD": r"^BIRD v?\d|^ ?Type {1,9}LS ID {1,20}Router {1,20}(Sequence|Age)",
    "MikroTik RouterOS": r"\] > /routing[ /]ospf|\btype=\"?router\"? .{0,80}originator=",
    "OpenBSD ospfd": r"^Link ID {1,20}Adv Router {1,20}Age {1,9}Seq# {1,12}Checksum",
}


def load_lsdb(paths: Sequence[Path]) -> tuple[Lsdb, list[str]]:
    """The LSDB in these files and folders, and warnings about what it seems to lack."""
    dump = Dump()
    for path in _files(paths):
        text = read_text(path, SIZE_LIMIT, lenient=True)
        if vendor := next(
            (name for name, sign in _VENDORS.items() if re.search(sign, text[:20_000], re.MULTILINE)), None
        ):
            raise InputError(f"{path}: this looks like {vendor} output; only FRR's and Quagga's can be read")
        try:
            parse_text(text, dump)
            if '"routerId"' in text:
                parse_json(text, dump)
        except ParseError as error:
            raise InputError(f"{path}: {error}") from None
    source = paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    if not dump.count("router"):
        raise InputError(f"{source}: no router-LSAs; save the output of 'show ip ospf database router'")
    if len(dump.printed_by) > 1:
        names = ", ".join(sorted(dump.printed_by)[:4])
        raise InputError(f"{source}: holds the output of several routers ({names}); give one router's")
    router = next(iter(dump.printed_by), None)
    if router is None:
        raise InputError(f"{source}: the line 'OSPF Router with ID' is missing; save the whole output")
    try:
        lsdb = dump.lsdb(router)
    except ParseError as error:
        raise InputError(f"{source}: {error}") from None
    links = [link for lsa in lsdb.routers for link in lsa.links]
    if "network" not in dump.kinds and any(link.kind is LinkKind.TRANSIT for link in links):
        raise InputError(f"{source}: the network has LANs; add the output of 'show ip ospf database network'")
    return lsdb, _gaps(dump, lsdb)


def _files(paths: Sequence[Path]) -> list[Path]:
    files = []
    for path in paths:
        try:
            if path.is_dir():
                files += sorted(p for p in path.iterdir() if p.is_file() and not p.name.startswith("."))
            else:
                files.append(path)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
    return files


def _gaps(dump: Dump, lsdb: Lsdb) -> list[str]:
    has_abr = any(lsa.is_abr for lsa in lsdb.routers)
    has_asbr = any(lsa.is_asbr for lsa in lsdb.routers) or any(lsa.to_asbr for lsa in lsdb.summaries)
    needed = {"summary": has_abr, "external": has_asbr, "asbr-summary": has_abr and bool(lsdb.externals)}
    gaps = [
        f"routes may be missing: there is no output of 'show ip ospf database {kind}'"
        for kind, is_needed in needed.items()
        if is_needed and kind not in dump.kinds
    ]
    listed = {key.state_id for key in dump.entries if key.kind == "router"}
    named = {k.target for lsa in lsdb.routers for k in lsa.links if k.kind is LinkKind.POINT_TO_POINT}
    named.update(router for lsa in lsdb.networks for router in lsa.attached)
    if absent := sorted(named - listed):
        gaps.append(f"the output may be cut off: there is no router-LSA for {', '.join(absent[:4])}")
    return gaps
