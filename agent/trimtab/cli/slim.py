"""Keeps the parts of networkx that an agent seldom uses out of a router's memory, until something asks for one."""

import sys
import threading
from functools import partial
from importlib import import_module, reload
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_DEFERRED = ("generators", "readwrite", "algorithms", "linalg", "drawing")  # in networkx's own order
_NEEDED = ("algorithms.shortest_paths", "algorithms.traversal", "algorithms.dag")
_loading = threading.RLock()


def import_less_of_networkx() -> None:
    """Imports networkx with empty stand-ins for most of its packages. The first use of a missing name fills them."""
    if "networkx" in sys.modules:
        return
    spec = find_spec("networkx")
    if not spec or not spec.submodule_search_locations:
        return
    stand_ins = [ModuleType(f"networkx.{part}") for part in _DEFERRED]
    for part, empty in zip(_DEFERRED, stand_ins, strict=True):
        empty.__path__ = [f"{folder}/{part}" for folder in spec.submodule_search_locations]
        sys.modules[empty.__name__] = empty
    try:
        networkx = import_module("networkx")
        for part in _NEEDED:
            _export(import_module(f"networkx.{part}"), networkx)
    except (ImportError, AttributeError):  # this version needs more, so let the next import load all of it
        for name in [name for name in sys.modules if name.partition(".")[0] == "networkx"]:
            del sys.modules[name]
        return
    for module in (networkx, *stand_ins):
        vars(module)["__getattr__"] = partial(_missing_name, module, networkx, stand_ins)


def _export(module: ModuleType, networkx: ModuleType) -> None:
    """What `from module import *` does in networkx's own `__init__`."""
    names = vars(module).get("__all__") or [name for name in vars(module) if not name.startswith("_")]
    vars(networkx).update({name: getattr(module, name) for name in names})


def _missing_name(module: ModuleType, networkx: ModuleType, stand_ins: list[ModuleType], name: str) -> Any:
    """Loads the rest of networkx, as a strategy from another package may need."""
    if name.startswith("__"):
        raise AttributeError(name)
    with _loading:
        if vars(networkx).pop("__getattr__", None):
            for empty in stand_ins:
                del vars(empty)["__getattr__"]
            for empty in stand_ins:
                _export(reload(empty), networkx)
    return getattr(module, name)
