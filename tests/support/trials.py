"""Recordings of one change on real FRR, as `python -m bench.record_trials` cuts them."""

import gzip
import json

from trimtab.control.change.limits import Limits
from trimtab.control.change.trial import Trial
from trimtab.control.snapshots import snapshot_from_json
from trimtab.measure.meter import Smoothing
from trimtab.ospf.graph import Network
from trimtab.peers.lsdb_codec import lsdb_from_json
from trimtab.strategies.base import Proposal


def polls_of(lines):
    for line in lines:
        if "lsdb" in line:
            network = Network(lsdb_from_json(line["lsdb"]))
        elif "snapshot" in line:
            yield snapshot_from_json(line["snapshot"], network), line["decision"]


def judged(path):
    """The verdict, and the seconds that it took."""
    (before, decision), *later = polls_of(map(json.loads, gzip.decompress(path.read_bytes()).splitlines()))
    trial = Trial(before, "hot", Proposal(**decision["proposals"][0]), Limits(), Smoothing.sustain)
    return next(((trial.verdict, after.now - before.now) for after, _ in later if trial.judge(after)), (None, 0))
