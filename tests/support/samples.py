"""Small inputs that several tests share."""

from trimtab.measure.capacity.queue_delay import Lag
from trimtab.measure.discards import DiscardRate
from trimtab.measure.faults import Faults
from trimtab.measure.meter import Ipv6Part, Sample
from trimtab.measure.sensors import Bursts, Quality
from trimtab.ospf.graph import LinkId
from trimtab.ospf.spf_delay import SpfDelay
from trimtab.peers.report import (
    Abilities,
    Advice,
    AreaSummary,
    Avoidance,
    CapacityReport,
    CostForecast,
    EdgeLoad,
    Forecast,
    ForecastQuery,
    LinkReport,
    Mark,
    News,
    Pair,
    Planning,
    Report,
    Request,
    Restrictions,
    Turn,
    Usual,
)

GRAPH = """NODES 3
label x y
D 0 0
E 0 0
I 0 0

EDGES 6
label src dest weight bw delay
edge_0 0 1 10 10000 1
edge_1 1 0 10 10000 1
edge_2 0 2 10 10000 1
edge_3 2 0 10 10000 1
edge_4 2 1 10 10000 1
edge_5 1 2 10 10000 1
"""
DEMANDS = "DEMANDS 2\nlabel src dest bw\ndemand_0 0 1 7000\ndemand_1 2 2 99000\n"
SERIES = "seconds,D>E,E>D\n0,14000,0\n300,0,0\n"
CONFIG = """# Zürich
poll = "500ms"
state_dir = "state"
[capacity]
eth0.1 = "1.5Gbit/s"
[guard]
hold_down = "2min"
"""
A, B, C = "10.255.0.1", "10.255.0.2", "10.255.0.3"
OLD, NEW = b"o" * 32, b"n" * 32
LINK = LinkReport("10.0.0.1", "eth0", 1e7, 1.0, 2.0, 3.0, 4.0, 5.0, True, 10, 1, 65534)
REQUEST = Request(B, "10.0.0.2", 20, "d", "congestion", "why", 0.5)
REPORT = Report(
    A, "0.0.0.0", "live", "predictive", "d", 4.0, 1.0, (LINK,), EdgeLoad(6.0, 7.0), planning=Planning(REQUEST)
)
FULL_REPORT = REPORT._replace(
    links=(
        LINK._replace(quality=Quality(0.01, 0.0), bursts=Bursts(4.0, 3.0, 2.0, 0.5), sent=Sample(2.0, 1.0))
        ._replace(arrived=3.0, lag=Lag(12.5, 6), estimate=CapacityReport("measured", 2e7, 1e7, True, False))
        ._replace(ipv6=Ipv6Part(2.0, 1.0), by_neighbour=((A, 2.0),), offered=Sample(3.0, 2.0), arrived_deviation=1.0)
        ._replace(faults=Faults("lossy", 0.25, 2)),
    ),
    news=(News(1, "change", "congestion", "eth0", "why", 10, 20),),
    edge=EdgeLoad(6.0, 7.0, 1.0, Sample(5.0, 2.0), Sample(7.0, 1.0), Ipv6Part(1.0, 2.0)),
    discards={"conntrack": DiscardRate(3.0, 4.0)},
    abilities=Abilities(moves_exits=True, moves_ipv6=True),
    restrictions=Restrictions(
        "auto",
        ("conntrack",),
        (Avoidance("eth0", (LinkId(A, "10.0.0.1"),), "conntrack", "why", 60.0),),
        (Mark(LinkId(A, "10.0.0.1"), "never"),),
        ((B, 120.0),),
        SpfDelay(2.0, 10.0),
    ),
    turn=Turn(
        change=("10.0.0.1", 10, 20),
        pair=Pair(LinkId(A, "10.0.0.1"), 20, LinkId(A, "10.0.0.2"), 21, "congestion", "why", True),
    ),
    planning=Planning(
        REQUEST,
        (REQUEST._replace(router=C, path_forecast=0.25, is_one_of_many=True, is_across=True),),
        advice=(Advice(C, "10.0.0.3", 25, "why"),),
        queries=(ForecastQuery(B, "10.0.0.1", "d", (20, 30)),),
        forecasts=(
            Forecast(
                LinkId(B, "10.0.0.2"), "d", (CostForecast(20, 0.5, 0.75, 0.75, LinkId(A, "10.0.0.1"), 0.25, 0.5),)
            ),
            Forecast(LinkId(C, "10.0.0.3"), "d", (CostForecast(20, 0.0, 1.5, 1.5),)),
        ),
    ),
    summary=AreaSummary(40, "always", (B, C), usual=Usual(10, 1e7)),
    proxied_with=(B, C),
    other_areas=("0.0.0.1",),
)


def altered(report, **fields):
    """With these fields replaced, in whichever of the report's groups has each."""
    for name, value in fields.items():
        group = next((key for key, one in report._asdict().items() if name in getattr(one, "_fields", ())), None)
        report = report._replace(
            **({group: getattr(report, group)._replace(**{name: value})} if group else {name: value})
        )
    return report


# A triangle with two parallel links and a spur, as the Topology Zoo writes it: no costs, and no word of a multigraph.
GML = """graph [
  Network "Example"
  node [ id 0 label "North" Latitude 48.1 Internal 1 ]
  node [ id 1 label "South" ]
  node [ id 2 label "East" ]
  node [ id 3 label "Z&#252;rich" ]
  edge [ source 0 target 1 LinkSpeed "10" LinkSpeedUnits "M" LinkSpeedRaw 10000000.0 ]
  edge [ source 0 target 2 LinkSpeed "20" LinkSpeedUnits "M" ]
  edge [ source 2 target 1 LinkSpeedRaw 40000000.0 ]
  edge [ source 2 target 1 LinkSpeedRaw 40000000.0 ]
  edge [ source 2 target 3 LinkLabel "Leased" ]
]
"""
GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="d0" for="node" attr.name="label" attr.type="string"/>
  <key id="d1" for="edge" attr.name="capacity" attr.type="string"><default>40Mbit</default></key>
  <key id="d2" for="edge" attr.name="cost" attr.type="int"/>
  <graph edgedefault="directed">
    <node id="0"><data key="d0">North</data></node>
    <node id="1"><data key="d0">South</data></node>
    <node id="East"/>
    <edge source="0" target="1"><data key="d1">10000000</data><data key="d2">5</data></edge>
    <edge source="1" target="0"><data key="d2">7</data></edge>
    <edge source="0" target="East"><data key="d2">3</data></edge>
    <edge source="East" target="1"><data key="d2">4</data></edge>
  </graph>
</graphml>
"""
