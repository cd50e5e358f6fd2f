"""Names what a file holds when it is no LSDB that we can read, so that it is refused for the true cause."""

import re

from trimtab.ospf.formats.vendors import VENDORS, Vendor

GML, GRAPHML, NETJSON, REPETITA = "GML", "GraphML", "NetJSON", "REPETITA"

_HEAD = 20_000  # characters searched; enough to pass a login banner, and few enough to keep the patterns quick
_READABLE = "those of FRR, Quagga, BIRD, Cisco, Arista, Junos and RouterOS 7 can be read"
_UNREAD_VENDORS = {
    "ZebOS (FortiGate, OcNOS) or GNU Zebra": r"\(Link ID\) Network/subnet number|with ID \([\d.]+\) \(Process ID",
    "Huawei or H3C": r"OSPF Process \d+ with Router ID",
    "Nokia SR OS": r"OSPF(v2)?( Instance \d+| \(\d+\))? Link State Database \([Tt]ype",
    "OpenBSD ospfd": r"^Link ID {1,20}Adv Router {1,20}Age {1,9}Seq# {1,12}Checksum",
}
_TOPOLOGIES = {
    GRAPHML: r"<(\w{1,20}:)?graphml[\s>]",
    GML: r"(^|[\"\d] )[ \t]{0,40}graph\s{0,40}\[(?!\s{0,40}\w{1,40} ?=)",  # DOT has "graph [key=value]"
    NETJSON: r"\"type\"\s{0,40}:\s{0,40}\"NetworkGraph\"",
    REPETITA: r"(?i)^[ \t]{0,40}NODES[ \t]{1,40}\d",
}
# These may lie in a folder beside a good LSDB, so they are named only when there is none.
_NO_LSAS = {
    r"\A(\x1f\u2039\x08|PK\x03\x04|BZh\d|\xfd7zXZ|\(\xb5/\xfd)": "this is compressed; unpack it first",
    r"\A(%PDF|\{\\rtf)|\x00\x00\x00": "this is not plain text",
    r"Area Scoped Link State Database|\"areaScopedLinkStateDb\"": "this is OSPFv3; only OSPFv2 can be read",
    r"^(\d{4} )?BIRD v?\d|^ ?Type {1,9}LS ID {1,20}Router {1,20}(Sequence|Age)": (
        "this looks like BIRD output, but lists no router's links; save the output of 'show ospf state'"
    ),
    r"^Link ID {1,20}ADV Router|\"lsId\"": (
        "this is the brief table, with no router-LSAs' links; "
        "save the output of 'show ip ospf database router' and 'show ip ospf database network'"
    ),
    r"\"Router Link States\"": "this is the JSON of one router's own LSAs; leave out 'self-originate' or 'adv-router'",
    r"^[ \t]{0,40}(strict )?(di)?graph\b[^\n{]{0,80}\{": "this looks like Graphviz DOT; convert it to GML or GraphML",
    r"sndlib\.zib\.de|^\?SNDlib native": "this looks like SNDlib XML or text; convert it to GML or GraphML",
    r"<gexf[\s>]": "this looks like GEXF; convert it to GML or GraphML",
    r"\"nodes\" ?: ?\[": "this looks like a graph in JSON; convert it to GML or GraphML",
}


def _first(signs: dict[str, str], text: str) -> str | None:
    """The first key whose pattern is found near the start of `text`."""
    return next((name for name, sign in signs.items() if re.search(sign, text[:_HEAD], re.MULTILINE)), None)


def topology_format(text: str) -> str | None:
    """The format, if `text` looks like a topology file."""
    return _first(_TOPOLOGIES, text)


def vendor_of(text: str) -> Vendor | None:
    """The vendor whose output `text` looks like, if it is one that `parse_vendor` reads."""
    return next((vendor for vendor in VENDORS if re.search(vendor.sign, text[:_HEAD], re.MULTILINE)), None)


def vendor_refusal(text: str) -> str | None:
    """The message for output that looks like that of a vendor which is not read, or None."""
    vendor = _first(_UNREAD_VENDORS, text)
    return vendor and f"this looks like {vendor} output; {_READABLE}"


def why_no_lsas(text: str) -> str | None:
    """The message for a file that is recognised as something other than an LSDB, or None."""
    if name := topology_format(text):
        return f"this is a {name} topology, not an LSDB; give it alone, as --topology, to analyze, what-if or simulate"
    return next((why for sign, why in _NO_LSAS.items() if re.search(sign, text[:_HEAD], re.MULTILINE)), None)
