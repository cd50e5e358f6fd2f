"""The TOML files that come with trimtab, whether it runs from a checkout, an install or the OpenWrt archive."""

from pathlib import Path
from typing import TYPE_CHECKING

from trimtab.errors import InputError, printable

if TYPE_CHECKING:
    from importlib.resources.abc import Traversable

_PACKAGE = Path(__file__).parent


def shipped(folder: str) -> dict[str, "Traversable"]:
    """By name, without the suffix."""
    place: Traversable = _PACKAGE / folder
    if not _PACKAGE.is_dir():
        from importlib.resources import files

        place = files("trimtab") / folder
    elif not place.is_dir():
        place = _PACKAGE.parents[1] / folder  # a checkout keeps the policies at its root
    found = {file.name.removesuffix(".toml"): file for file in place.iterdir() if file.name.endswith(".toml")}
    return dict(sorted(found.items()))


def find(kind: str, choices: dict[str, "Traversable"], name: str, folder: Path = Path()) -> "Traversable":
    """A shipped file by name, or the user's own, relative to `folder`."""
    if name in choices:
        return choices[name]
    if name.endswith(".toml") or "/" in name:
        return folder / name
    raise InputError(f"unknown {kind} '{printable(name, 40)}'; give {', '.join(choices)} or a .toml file")
