"""What differs between the vendors whose saved LSDBs can be read. `parse_vendor` says what the groups' names mean."""

from typing import NamedTuple

_IP = r"\d{1,3}(?:\.\d{1,3}){3}"
_GAP = r"[ \t]{1,40}"
_LEAD = r"^[ \t]{0,40}"


class Vendor(NamedTuple):
    """`sign` tells its output from the others', and `commands` print all of it, or with `one` only one process's."""

    name: str
    syntax: str  # of its config, as the network file names it
    sign: str
    rules: tuple[str, ...]
    commands: str
    one: str
    shows_flags: bool = True  # a router-LSA's B and E bits


# Cisco's systems and Arista's differ only in case, spacing and a few words.
_LABELLED = (
    rf"OSPF Router with ID ?\((?P<printed_by>{_IP})\)(?P<process>(?: \([^)\n]{{1,80}}\)){{0,2}})",
    rf"{_LEAD}(?:Displaying )?(?P<kind>[\w -]{{1,50}} Link(?:/Area)? States)(?: ?\(Area (?P<area>[\d.]{{1,15}}))?",
    rf"{_LEAD}(?P<new_lsa>)LS age: (?:MAXAGE\()?(?P<age>\d{{1,5}})",
    r"Link State ID: (?P<id>\S{1,40})",
    r"Advertising Router: (?P<router>\S{1,40})",
    r"Checksum: (?P<checksum>\w{1,6})",
    r"LS Seq Number: (?P<sequence>\w{1,10})",
    rf"{_LEAD}Length: (?P<length>\d{{1,5}})",
    rf"{_LEAD}(?P<is_abr>Area Border Router)",
    rf"{_LEAD}(?P<is_asbr>AS (?:Boundary|border) Router)",
    rf"{_LEAD}(?P<ends_virtual_link>Virtual Link Endpoint)",
    r"Number of Links: (?P<links>\d{1,5})",
    r"Link connected to: (?P<new_link>[^\n]{1,60})",
    r"\(Link ID\)[^\d\n]{1,60}(?P<target>\S{1,40})",
    r"\(Link Data\)[^\d\n]{1,60}(?P<data>\S{1,40})",
    rf"TOS{_GAP}0 Metrics?: (?P<cost>\d{{1,9}})",
    rf"{_LEAD}(?:Network )?Mask: /?(?P<mask>\S{{1,40}})",
    r"Attached Router: (?P<attached>\S{1,40})",
    r"Metric Type: (?P<metric_type>\d)",
    rf"{_LEAD}(?:(?:TOS|MTID): 0{_GAP})?Metric: (?P<metric>\d{{1,9}})",
    r"Forward(?:ing)? Address: (?P<forward_to>\S{1,40})",
)

_JUNOS = (
    rf"OSPF (?:link state )?database, Area (?P<area>{_IP})",
    r"^[ \t]{0,40}Instance: (?P<process>\S{1,80})",
    rf"{_LEAD}(?P<kind>[A-Za-z]{{4,8}})[ \t]{{0,9}}(?P<is_own>\*)?(?P<id>{_IP}){_GAP}(?P<router>{_IP}){_GAP}"
    rf"(?P<sequence>0x\w{{8}}){_GAP}(?P<age>\d{{1,5}}){_GAP}\w{{1,4}}{_GAP}(?P<checksum>\w{{1,6}}){_GAP}"
    rf"(?P<length>\d{{1,5}})"
    "(?P<new_lsa>)",
    r"bits (?P<bits>0x\w{1,2}), link count (?P<links>\d{1,5})",
    r"id (?P<target>\S{1,40}), data (?P<data>\S{1,40}), Type (?P<new_link>\w{1,20})",
    r"(?:Default metric:|TOS 0 metric) (?P<cost>\d{1,9})",
    rf"{_LEAD}mask (?P<mask>\S{{1,40}})",
    r"attached router (?P<attached>\S{1,40})",
    r"(?:Topology default \(ID 0\) ->|TOS 0x0,) Metric:? (?P<metric>\d{1,9})",
    r"Type:? (?P<metric_type>[12]), (?:TOS 0x0, )?Metric:? (?P<metric>\d{1,9}), Fwd addr:? (?P<forward_to>[\d.]{1,15})",
)

# A narrow terminal wraps a line at any space.
_ROUTEROS = (
    rf"{_LEAD}\d{{1,6}}{_GAP}(?P<is_own>S)?(?P<is_flushed>F)?[A-Z ]{{0,9}}instance=(?P<process>\"[^\"\n]*\"|\S+)"
    r'(?:\s+area=(?P<area_name>"[^"\n]*"|\S+))?(?:\s+link=\S+)?\s+type="?(?P<kind>[\w-]+)"?\s+'
    r"originator=(?P<router>\S+)\s+id=(?P<id>\S+)\s+sequence=(?P<sequence>\w+)\s+age=(?P<age>\d+)(?P<new_lsa>)",
    r"\bbits=[A-Z|,]{0,9}?(?P<is_abr>B)",
    r"\bbits=[A-Z|,]{0,9}?(?P<is_asbr>E)",
    r"\bbits=[A-Z|,]{0,9}?(?P<ends_virtual_link>V)",
    r"\btype=(?P<new_link>[\w-]{1,20})\s+id=(?P<target>\S+)\s+data=(?P<data>\S+)(?:\s+metric=(?P<cost>\d+))?",
    r"\bchecksum=(?P<checksum>\w+)",
    r"\bnetmask=(?P<mask>\S+)",
    r"\brouter-id=(?P<attached>\S+)",
    r"\bmetric=(?P<metric>\d+)(?:\s+type-(?P<metric_type>[12]))?",
    r"\bforwarding-address=(?P<forward_to>\S+)",
)

VENDORS = (
    Vendor(
        "Arista EOS",
        "eos",
        r"OSPF Router with ID ?\([\d.]+\) \((Process|Instance) ID \d+\) \(VRF",
        _LABELLED,
        "'show ip ospf database detail'",
        "'show ip ospf 1 database detail'",
        shows_flags=False,
    ),
    Vendor(
        "Cisco NX-OS",
        "nxos",
        r"OSPF Router with ID \([\d.]+\) \(Process ID [^\s,)]+ VRF ",
        _LABELLED,
        "'show ip ospf database detail'",
        "'show ip ospf 1 database detail vrf NAME'",
    ),
    Vendor(
        "Cisco IOS-XR",
        "iosxr",
        r"(/CPU\d:|show ospf (\S+ ){0,3}database)[\s\S]*OSPF Router with ID \([\d.]+\) \(Process ID",
        _LABELLED,
        "'show ospf database router', 'show ospf database network', and likewise summary, asbr-summary and external",
        "'show ospf 1 vrf NAME database router'",
    ),
    Vendor(
        "Cisco IOS",
        "ios",
        r"(?i)OSPF Router with ID ?\([\d.]+\) \(Process ID(?![\s\S]*LS Type: [\w-]+-LSA)(?! 0, VRF 0)",
        _LABELLED,
        "'show ip ospf database router', 'show ip ospf database network', and likewise summary, asbr-summary and "
        "external",
        "'show ip ospf 1 database router'",
    ),
    Vendor(
        "Juniper Junos",
        "junos",
        rf"{_LEAD}OSPF (link state )?database, [Aa]rea|<ospf-database",
        _JUNOS,
        "'show ospf database extensive', as text",
        "'show ospf database extensive instance NAME'",
    ),
    Vendor(
        "MikroTik RouterOS",
        "routeros",
        r"\] (> )?/?routing[ /]ospf|\btype=\"?[\w-]{1,30}\"?\s{1,40}originator=",
        _ROUTEROS,
        "'/routing ospf area print' and '/routing ospf lsa print detail without-paging', on RouterOS 7",
        "'/routing ospf lsa print detail without-paging where instance=NAME'",
    ),
)
