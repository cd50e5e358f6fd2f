"""Routers of one area hold the same LSDB, so a process that manages many keeps one graph for them all."""

import copy
import threading
from weakref import WeakValueDictionary

from trimtab.ospf.graph import Network
from trimtab.ospf.lsa import Lsdb

_networks: WeakValueDictionary[object, Network] = WeakValueDictionary()
_lock = threading.Lock()


def shared_network(lsdb: Lsdb) -> Network:
    """The network as the LSDB's own router sees it, sharing its graphs with every router that has the same LSAs."""
    own_areas = {lsa.area for lsa in lsdb.routers if lsa.router == lsdb.router}
    key = (*lsdb[1:], frozenset(own_areas))  # the first field, which is left out, is the router that printed it
    with _lock:
        known = _networks.get(key)
        if known is None or not all(lsdb.router in area.graph for area in known.areas.values()):
            known = _networks[key] = Network(lsdb)
    mine = copy.copy(known)
    mine.lsdb = known.lsdb._replace(router=lsdb.router)
    vars(mine)["origin"] = known  # keeps it in the pool while any router uses it
    return mine
