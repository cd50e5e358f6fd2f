"""An LSDB from saved `show` output."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from trimtab.errors import InputError
from trimtab.ospf.formats.bird_lsdb import bird_lsdb
from trimtab.ospf.formats.other_formats import (
    GML,
    GRAPHML,
    REPETITA,
    topology_format,
    vendor_of,
    vendor_refusal,
    why_no_lsas,
)
from trimtab.ospf.formats.parse_bird import Block, is_bird_state, parse_bird
from trimtab.ospf.formats.parse_json import parse_json
from trimtab.ospf.formats.parse_text import parse_text
from trimtab.ospf.formats.parse_vendor import parse_vendor
from trimtab.ospf.formats.vendors import Vendor
from trimtab.ospf.lsa import Dump, LinkKind, Lsdb, ParseError
from trimtab.textfile import MIB, read_text

SIZE_LIMIT = 64 * MIB  # for each file, as for a live ospfd's reply; it bounds the memory that a wrong file takes
_SUFFIXES = {".gml": GML, ".graphml": GRAPHML, ".graph": REPETITA}
_FRR = Vendor(
    "FRR",
    "frr",
    "",
    (),
    "'show ip ospf database router' and 'show ip ospf database network', or of BIRD's 'show ospf state'",
    "'show ip ospf 1 database router' or 'show ip ospf vrf NAME database router'",
)
# As FRR's `show ip ospf`, its JSON and its config have it, and BIRD's `show ospf`.
_RFC1583 = re.compile(
    r'RFC1583(?:Compatibility flag is| compatibility:) (enabled|disabled)|"rfc1583Compatibility": ?(true)'
    r"|^ (compatible) rfc1583$",
    re.MULTILINE,
)


@dataclass
class _Contents:
    """What has been found in the files so far."""

    dump: Dump = field(default_factory=Dump)  # all but BIRD's LSAs
    vendor: Vendor = _FRR
    bird_answers: list[list[Block]] = field(default_factory=list)
    rfc1583: set[bool] = field(default_factory=set)  # each value that some file states
    refusals: list[str] = field(default_factory=list)  # for files that hold something else
    first_router: str | None = None

    def read(self, path: Path) -> None:
        text = read_text(path, SIZE_LIMIT)
        vendor = vendor_of(text)
        if not vendor and (refusal := vendor_refusal(text)):
            raise InputError(f"{path}: {refusal}")
        try:
            if vendor:
                self.vendor = vendor
                parse_vendor(text, vendor, self.dump)
            else:
                self._read_free_software(text)
        except ParseError as error:
            hint = f"; this looks like {vendor.name} output, so save all of {vendor.commands}" if vendor else ""
            raise InputError(f"{path}: {error}{hint}") from None
        self.first_router = self.first_router or min(self.dump.printed_by, default=None)
        if "1583" in text:
            self.rfc1583.update(found[1] != "disabled" for found in _RFC1583.finditer(text))
        if vendor:
            self.refusals.append(
                f"{path}: this looks like {vendor.name} output, but is the brief table or a fragment, and lists no "
                f"router's links; save the output of {vendor.commands}"
            )
        elif refusal := why_no_lsas(text):
            self.refusals.append(f"{path}: {refusal}")

    def _read_free_software(self, text: str) -> None:
        if is_bird_state(text):
            self.bird_answers += parse_bird(text)
        parse_text(text, self.dump)
        if '"routerId"' in text:
            parse_json(text, self.dump)


def load_lsdb(paths: Sequence[Path], *, of_several: bool = False) -> tuple[Lsdb, list[str]]:
    """The LSDB in these files and folders, and warnings about what it seems to lack.

    With `of_several` they may be from several routers, and it is then the first one's, joined with the rest.
    """
    contents = _Contents()
    for path in _files(paths):
        contents.read(path)
    if contents.refusals and not contents.bird_answers and not contents.dump.count("router"):
        raise InputError(contents.refusals[0])
    try:
        if contents.bird_answers:
            lsdb, warnings = _from_bird(contents.bird_answers, contents.dump)
        else:
            lsdb, warnings = _from_lsas(contents, of_several)
    except ParseError as error:
        source = paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
        raise InputError(f"{source}: {error}") from None
    rfc1583 = contents.rfc1583.pop() if len(contents.rfc1583) == 1 else None
    return lsdb._replace(rfc1583=rfc1583), warnings


def _from_bird(answers: Sequence[list[Block]], dump: Dump) -> tuple[Lsdb, list[str]]:
    if dump.entries:
        raise ParseError("holds both BIRD's output and FRR's or Quagga's; give one router's")
    owners = sorted({block.name for blocks in answers for block in blocks if block.distance == 0})
    if len(answers) > 1 and len(owners) > 1:
        raise ParseError(f"holds the output of several routers ({', '.join(owners[:4])}); give one router's")
    # `show ospf state all` only adds what is unreachable, so it may lie beside the plain answer.
    reachable = [[block for block in blocks if block.distance is not None] for blocks in answers]
    if any(blocks != reachable[0] for blocks in reachable):
        raise ParseError(f"holds {len(answers)} answers that differ, as of several OSPF instances or times; give one")
    return bird_lsdb(max(answers, key=len))


def _from_lsas(contents: _Contents, of_several: bool) -> tuple[Lsdb, list[str]]:
    dump, router, vendor = contents.dump, contents.first_router, contents.vendor
    if not dump.count("router"):
        raise ParseError(f"no router-LSAs; save the output of {vendor.commands}")
    if len(dump.instances) > 1:
        raise ParseError(
            f"holds the LSDBs of {' and '.join(sorted(dump.instances)[:4])}; save one, as with {vendor.one}"
        )
    if len(dump.printed_by) > 1 and not of_several:
        names = ", ".join(sorted(dump.printed_by)[:4])
        raise ParseError(f"holds the output of several routers ({names}); give one router's")
    if router is None:
        missing = "the line 'OSPF Router with ID'" if vendor is _FRR else "the router's own LSA"
        raise ParseError(f"{missing} is missing; save the whole output of {vendor.commands}")
    lsdb = dump.lsdb(router)._replace(joined_with=tuple(sorted(dump.printed_by - {router})))
    links = [link for lsa in lsdb.routers for link in lsa.links]
    if "network" not in dump.kinds and any(link.kind is LinkKind.TRANSIT for link in links):
        command = "'show ip ospf database network'" if vendor is _FRR else vendor.commands
        raise ParseError(f"the network has LANs, whose LSAs are missing; add the output of {command}")
    return lsdb, _gaps(dump, lsdb)


def _files(paths: Sequence[Path]) -> list[Path]:
    """The paths, with each folder replaced by the files directly in it that are not hidden."""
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
    """Warnings that the output is incomplete."""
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
    designated = {key.state_id for key in dump.entries if key.kind == "network"}
    lans = {k.target for lsa in lsdb.routers for k in lsa.links if k.kind is LinkKind.TRANSIT}
    if absent := sorted(lans - designated):
        gaps.append(f"the output may be cut off: there is no network-LSA for {', '.join(absent[:4])}")
    return gaps


def syntax_of(paths: Sequence[Path]) -> str:
    """The config syntax of the router that printed this output."""
    for path in _files(paths):
        text = read_text(path, SIZE_LIMIT)
        if vendor := vendor_of(text):
            return vendor.syntax
        if is_bird_state(text):
            return "bird"
    return _FRR.syntax


def format_of(paths: Sequence[Path]) -> str | None:
    """The format, if `paths` is one topology file. The content decides before the suffix, which may be anything."""
    if len(paths) != 1:
        return None
    path = paths[0]
    by_content = None
    if path.is_file():
        by_content = topology_format(read_text(path, SIZE_LIMIT))
    return by_content or _SUFFIXES.get(path.suffix.lower())
