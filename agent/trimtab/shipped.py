"""The files that come with trimtab, whether it runs from a checkout, an install or the OpenWrt archive."""

from pathlib import Path
from typing import TYPE_CHECKING

from trimtab.errors import InputError, printable

if TYPE_CHECKING:
    from importlib.resources.abc import Traversable

_PACKAGE = Path(__file__).parent


def folder(name: str) -> "Traversable":
    """One of the package's data folders, such as "policies"."""
    if not _PACKAGE.is_dir():
        from importlib.resources import files

        return files("trimtab") / name
    if (_PACKAGE / name).is_dir():
        return _PACKAGE / name
    # A checkout keeps the policies at its root.
    return _PACKAGE.parents[1] / name


def shipped(kind: str) -> dict[str, "Traversable"]:
    """A folder's TOML files by name, without the suffix."""
    place = folder(kind)
    found = {file.name.removesuffix(".toml"): file for file in place.iterdir() if file.name.endswith(".toml")}
    return dict(sorted(found.items()))


def is_path(name: str) -> bool:
    """Whether a name is meant as the path of the user's own file."""
    return name.endswith(".toml") or "/" in name


def find(kind: str, choices: dict[str, "Traversable"], name: str, beside: Path = Path()) -> "Traversable":
    """A shipped file by name, or the user's own, relative to `beside`."""
    if name in choices:
        return choices[name]
    if is_path(name):
        return beside / name
    raise InputError(f"unknown {kind} '{printable(name, 40)}'; give {', '.join(choices)} or a .toml file")
