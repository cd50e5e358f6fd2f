"""Failures that reach the operator as one message rather than a traceback."""


class TrimtabError(Exception):
    """Something could not be done; the message says why."""

    exit_code = 1


class InputError(TrimtabError):
    """A file, flag or setting is wrong."""

    exit_code = 2


class InputWarning(UserWarning):
    """The input was usable, but it leaves a doubt about the answer."""


class RouterError(TrimtabError):
    """The OSPF daemon gave no usable answer, or did not take a command."""


class ConfigLocked(RouterError):
    """Another session is in configuration mode, and Quagga allows only one at a time."""


class StorageError(TrimtabError):
    """The state directory cannot be read or written."""


def printable(text: object, limit: int = 200) -> str:
    """Foreign text made safe for one line of a log or a terminal."""
    line = str(text)[: limit + 1]
    if not line.isprintable():  # tested first for speed, since every word of every peer's report passes here
        line = "".join(c if c.isprintable() else " " for c in line)
    line = line.strip()
    return line if len(line) <= limit else line[:limit] + "..."
