"""Keeps parts of networkx that an agent never uses out of a router's memory."""

import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

_UNUSED = ("drawing", "linalg", "readwrite")


def import_less_of_networkx() -> None:
    """Imports networkx with empty stand-ins for the unused packages. Their modules can still be imported by name."""
    if "networkx" in sys.modules:
        return
    spec = find_spec("networkx")
    if not spec or not spec.submodule_search_locations:
        return
    for part in _UNUSED:
        empty = sys.modules[f"networkx.{part}"] = ModuleType(f"networkx.{part}")
        empty.__path__ = [f"{folder}/{part}" for folder in spec.submodule_search_locations]
    try:
        import_module("networkx")
    except (ImportError, AttributeError):  # this version needs them, so let the next import load all of it
        for name in [name for name in sys.modules if name.partition(".")[0] == "networkx"]:
            del sys.modules[name]
