"""A real network's LSDB, printed as each vendor prints it, must give the routes that the real daemon had.

The vendors' own output may not be copied here. The benchmark `vendors` reads that, and checks its checksums.
"""

import json

import pytest

from tests.support.captures import FOLDERS
from trimtab.ospf.lsa import LinkKind, stub_link
from trimtab.ospf.saved import load_lsdb, syntax_of

FOLDER = next(folder for folder in FOLDERS if folder.name == "r4")
LSDB, _ = load_lsdb([FOLDER])
KINDS = (LinkKind.POINT_TO_POINT, LinkKind.TRANSIT, LinkKind.STUB)


def lsas():
    """Each one's kind, area, id, mask and itself."""
    yield from (("router", lsa.area, lsa.router, None, lsa) for lsa in LSDB.routers)
    yield from (("network", lsa.area, lsa.address, stub_link(lsa.prefix, 0).data, lsa) for lsa in LSDB.networks)
    for lsa in LSDB.summaries:
        _, address, mask, _ = stub_link(f"{lsa.target}/0" if lsa.to_asbr else lsa.target, 0)
        yield "asbr" if lsa.to_asbr else "summary", lsa.area, address, mask, lsa
    yield from (("external", None, *stub_link(lsa.prefix, 0)[1:3], lsa) for lsa in LSDB.externals)


def labelled(banner, *, is_arista=False):
    titles = {"router": "Router", "network": "Net", "summary": "Summary Net", "asbr": "Summary ASB"}
    wire = "a Point-to-point Network" if is_arista else "another Router (point-to-point)"
    words = dict(zip(KINDS, (wire, "a Transit Network", "a Stub Network"), strict=True))
    yield banner.format(LSDB.router)
    for kind, area, name, mask, lsa in lsas():
        yield f"\t{titles[kind]} Link States (Area {area[-1]})" if area else "\tType-5 AS External Link States"
        yield f"  LS age: 7\n  Link State ID: {name} (a remark)\n  Advertising Router: {lsa.router}"
        yield f"  LS Seq Number: 80000002\n  Length: {24 + 4 * len(getattr(lsa, 'attached', ()))}"
        if kind == "router":
            flags = ["  Area Border Router"] * lsa.is_abr + ["  AS Boundary Router"] * lsa.is_asbr
            yield from [] if is_arista else flags
            yield f"  Number of Links: {len(lsa.links)}"
            for link in lsa.links:
                yield f"    Link connected to: {words[link.kind]}\n     (Link ID) Some address: {link.target}"
                yield f"     (Link Data)  {link.data}\n       TOS 0 Metrics: {link.cost}\n       MTID 32 Metrics: 9"
            continue
        yield f"  Network Mask: {mask}"
        if kind == "network":
            yield from (f"\tAttached Router: {router}" for router in lsa.attached)
        elif kind == "external":
            yield f"\tMetric Type: {1 + lsa.is_type2}\n\tMTID: 0\n\tMetric: {lsa.cost}"
            yield f"\tForward Address: {lsa.forward_to or '0.0.0.0'}"
        else:
            yield f"\tMTID: 0 \tMetric: {lsa.cost}"


def junos():
    titles = {"router": "Router", "network": "Network", "summary": "Summary", "asbr": "ASBRSum", "external": "Extern"}
    words = dict(zip(KINDS, ("PointToPoint (1)", "Transit (2)", "Stub (3)"), strict=True))
    for kind, area, name, mask, lsa in lsas():
        yield f"    OSPF database, Area {area}" if area else "    OSPF AS SCOPE link state database"
        own, length = "*" if lsa.router == LSDB.router else " ", 24 + 4 * len(getattr(lsa, "attached", ()))
        yield f"{titles[kind]:8}{own}{name}  {lsa.router}  0x80000002  7  0x22 0x9f32  {length}"
        if kind == "router":
            yield f"  bits 0x{lsa.is_abr + 2 * lsa.is_asbr}, link count {len(lsa.links)}"
            for link in lsa.links:
                yield f"  id {link.target}, data {link.data}, Type {words[link.kind]}"
                yield f"    Topology count: 0, Default metric: {link.cost}"
            continue
        yield f"  mask {mask}"
        if kind == "network":
            yield from (f"  attached router {router}" for router in lsa.attached)
        elif kind == "external":
            yield f"    Type: {1 + lsa.is_type2}, Metric: {lsa.cost}, Fwd addr: {lsa.forward_to or '0.0.0.0'}, Tag: 0"
        else:
            yield f"  Topology default (ID 0) -> Metric: {lsa.cost}"


def routeros():
    titles = {"summary": "inter-area-prefix", "asbr": "inter-area-router"}
    words = dict(zip(KINDS, ("p2p", "network", "stub"), strict=True))
    yield '[admin@r4] > /routing ospf area print\n 0 name="core" instance=v2 area-id=0.0.0.0'
    yield ' 1 name="the hills" instance=v2 area-id=0.0.0.1'
    for number, (kind, area, name, mask, lsa) in enumerate(lsas()):
        place = {None: "", "0.0.0.0": "area=core "}.get(area, 'area="the hills" ')
        own = "S" if lsa.router == LSDB.router else " "
        yield f'{number:2} {own}D instance=v2 {place}type="{titles.get(kind, kind)}"'
        yield f"      originator={lsa.router} id={name}\n      sequence=0x80000002 age=7 checksum=0x1 body="
        if kind == "router":
            yield f"        options=E bits={'|'.join('E' * lsa.is_asbr + 'B' * lsa.is_abr)}"
            yield from (f"   type={words[k.kind]} id={k.target} data={k.data}\n  metric={k.cost}" for k in lsa.links)
            continue
        yield f"        netmask={mask}"
        if kind == "network":
            yield from (f"            router-id={router}" for router in lsa.attached)
        elif kind == "external":
            yield f"        forwarding-address={lsa.forward_to or '0.0.0.0'}"
            yield f"        metric={lsa.cost} type-{1 + lsa.is_type2}"
        else:
            yield f"        metric={lsa.cost}"


PRINTED = {
    "ios": labelled("OSPF Router with ID ({}) (Process ID 1)"),
    "iosxr": labelled("RP/0/0/CPU0:r4#show ospf database router\n OSPF Router with ID ({}) (Process ID core)"),
    "nxos": labelled("OSPF Router with ID ({}) (Process ID 1 VRF default)"),
    "eos": labelled("OSPF Router with ID({}) (Instance ID 1) (VRF default)", is_arista=True),
    "junos": junos(),
    "routeros": routeros(),
}
PRINTED = {syntax: "\n".join(lines) + "\n" for syntax, lines in PRINTED.items()}


@pytest.mark.parametrize("syntax", PRINTED)
def test_each_vendors_lsdb_gives_the_same_routes(cli, tmp_path, syntax):
    (tmp_path / "saved").write_text(PRINTED[syntax], newline="\r\n")
    own, theirs = (json.loads(cli("routes", "--json", "--lsdb", path)[1]) for path in (FOLDER, tmp_path / "saved"))
    assert (theirs, syntax_of([tmp_path / "saved"])) == (own, syntax)
    assert len(own["routes"]) > 15


@pytest.mark.parametrize("syntax", PRINTED)
def test_a_fragment_is_refused_with_the_command_to_run(cli, tmp_path, syntax):
    text = PRINTED[syntax]
    (tmp_path / "saved").write_text(text[: text.index(LSDB.routers[0].links[1].data, 300)])
    code, _, err = cli("routes", "--lsdb", tmp_path / "saved")
    assert (code, err.count("\n"), "database" in err or "lsa print" in err) == (2, 1, True), err


def test_several_processes_are_named(cli, tmp_path):
    (tmp_path / "saved").write_text(PRINTED["ios"] + PRINTED["ios"].replace("Process ID 1", "Process ID 2"))
    code, _, err = cli("routes", "--lsdb", tmp_path / "saved")
    assert (code, "Process ID 1 and Process ID 2" in err) == (2, True)
