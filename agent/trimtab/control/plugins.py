"""Finds and checks the strategies that other packages offer as entry points.

This is not in `strategies/`, because it reads files and that package may not.
"""

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING

from trimtab.errors import InputError, printable
from trimtab.peers.codec import LONGEST_WORD
from trimtab.strategies.base import Strategy

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

GROUP = "trimtab.strategies"
LONGEST_NAME = LONGEST_WORD  # characters; a peer report has room for no more of its strategy's name


def find_plugin(name: str, kind: str, built_in: Iterable[str], otherwise: str = "") -> "EntryPoint":
    """The one entry point with this name, not yet imported.

    The other arguments are for the message if there is none: the `kind` of thing that was asked for, the names that
    need no entry point, and words to end the list of choices with.
    """
    unknown = f"unknown {kind} '{printable(name, 40)}'"
    try:
        installed = _entry_points()
    except InputError as error:
        raise InputError(f"{unknown}; give {', '.join(built_in)}{otherwise}. {error}") from None
    matches = [entry for entry in installed if entry.name == name]
    if not matches:
        plugins = sorted(printable(entry.name, 40) for entry in installed)
        choices = dict.fromkeys([*built_in, *plugins])
        raise InputError(f"{unknown}; give {', '.join(choices)}{otherwise}")
    if len(matches) > 1:
        sources = " and ".join(sorted(map(_source, matches)))
        raise InputError(f"the strategy '{printable(name, 40)}' is offered by {sources}; remove or rename all but one")
    return matches[0]


def installed_plugins() -> dict[str, str]:
    """Where each comes from, by its name. None is imported, and none is listed if entry points cannot be read."""
    try:
        return {printable(entry.name, 40): _source(entry) for entry in _entry_points()}
    except InputError:
        return {}


def load_plugin(entry: "EntryPoint") -> type[Strategy]:
    """Import an entry point's class, and check that the loop can use it."""
    subject = f"the strategy '{printable(entry.name, 40)}' from {_source(entry)}"
    if len(entry.name) > LONGEST_NAME:
        raise InputError(f"{subject} needs a shorter name: a peer report holds at most {LONGEST_NAME} characters")
    try:
        found = entry.load()
    except (Exception, SystemExit) as error:  # importing another package can raise anything
        raise InputError(f"{subject} cannot be imported: {_describe(error)}") from error
    return valid_strategy(found, subject)


def valid_strategy(found: object, subject: str) -> type[Strategy]:
    """`found`, if it is a strategy class that starts with its default parameters. `subject` begins any message."""
    if not isinstance(found, type) or not issubclass(found, Strategy):
        raise InputError(f"{subject} is not a subclass of trimtab.api.Strategy")
    if not isinstance(found.Parameters, type) or not dataclasses.is_dataclass(found.Parameters):
        raise InputError(f"{subject} has Parameters that are not a dataclass")
    try:
        found(found.Parameters())
    except Exception as error:
        raise InputError(f"{subject} cannot start with its default parameters: {_describe(error)}") from error
    return found


def _entry_points() -> list["EntryPoint"]:
    try:
        # This imports `email` and more, so only an agent that is given an unknown name pays for it.
        from importlib.metadata import entry_points

        return list(entry_points(group=GROUP))
    except ImportError as error:
        module = (error.name or "importlib.metadata").partition(".")[0]
        raise InputError(f"Strategies of other packages need the Python module {module}, which is missing") from None
    except Exception as error:  # any installed package's entry_points.txt may be damaged
        raise InputError(f"The entry points of installed packages cannot be read: {_describe(error)}") from None


def _source(entry: "EntryPoint") -> str:
    """The package and the object that it names, as in "doubler (doubler:Doubler)"."""
    package = entry.dist.name if entry.dist else "an unknown package"
    return f"{printable(package, 60)} ({printable(entry.value, 80)})"


def _describe(error: BaseException) -> str:
    return printable(f"{type(error).__name__}: {error}")
