"""Run on a router: splits its traffic to one router evenly over every closer neighbour, one poll for each line read."""

import json
import sys
from pathlib import Path

from trimtab.ospf.hops import closer_hops
from trimtab.overlay.base import ALL_TRAFFIC
from trimtab.overlay.kernel import KernelOverlay
from trimtab.router.config import RouterConfig
from trimtab.router.frr.ospfd import Ospfd
from trimtab.router.frr.transport import VtySocket
from trimtab.router.registry import likeliest_socket


def main(target):
    view, overlay = Ospfd(VtySocket(Path(likeliest_socket(RouterConfig())), 5)).read(0.0), KernelOverlay()
    (area,) = view.network.areas.values()
    steering = {ALL_TRAFFIC: {area.id: {target: dict.fromkeys(closer_hops(area, view.router_id, target), 0.5)}}}
    assert not overlay.problem()
    try:
        for poll, _ in enumerate(sys.stdin):
            try:
                outcome = overlay.steer(view, steering, 5.0 * poll)
            except OSError as error:
                outcome = str(error)
            print(json.dumps([outcome, overlay.obstacle()]), flush=True)
    finally:
        overlay.withdraw()


if __name__ == "__main__":
    main(sys.argv[1])
