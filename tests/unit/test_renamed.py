"""Programs that use released names keep working, and are told the present ones."""

import subprocess
import sys
from importlib import import_module

import pytest

from trimtab.control.guard import Guard
from trimtab.control.limits import Limits
from trimtab.control.router_state import RouterState
from trimtab.renamed import RENAMED
from trimtab.strategies.predictive.traffic_drift import TrafficDrift

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.mark.parametrize("old", [key for key in RENAMED if ":" in key])
def test_each_old_name_is_found_with_a_warning_that_gives_the_present_one(old):
    module, _, name = old.partition(":")
    found = import_module(f"trimtab.{module}")
    with pytest.warns(DeprecationWarning, match=f"{name} is now .*{RENAMED[old].rpartition(':')[2]}$"):
        for part in name.split("."):
            found = getattr(found, part)


def test_an_old_import_warns_at_the_line_of_the_program():
    program = "import trimtab\nfrom trimtab.measure.senses import *\nprint(Sensed().problem, MIXED)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "None mixed\n"
    assert "<string>:2: DeprecationWarning: trimtab.measure.senses is now trimtab.measure.sensors" in done.stderr


def test_an_old_class_is_the_present_one_and_an_unknown_name_is_still_an_error():
    old = import_module("trimtab.control.station")
    assert old.Station is RouterState
    for module in (old, import_module("trimtab.control.journal")):
        with pytest.raises(AttributeError, match="Nothing"):
            _ = module.Nothing


def test_old_methods_attributes_and_keywords_reach_the_present_ones():
    guard, drift = Guard(Limits()), TrafficDrift()
    guard.stumbled("eth0", 5.0)
    assert guard.objection("eth0", 20, 10, 6.0).code == "hold-down"
    drift.watch(picture="first", now=1.0)
    assert drift._last == "first"
    state = RouterState(None, None, guard, None)
    state.ports = {"eth0": None}
    assert state.interfaces == state.ports == {"eth0": None}
    old = import_module("trimtab.peers.board")
    assert old.BoardPeers(board=old.Board(), udp=None).heard("0.0.0.0") == {}
