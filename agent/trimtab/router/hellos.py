"""When each interface last heard an OSPF hello. Times are seconds."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol, runtime_checkable


class Timers(NamedTuple):
    """An interface's hello interval and dead interval. Its neighbours must have the same."""

    hello: float
    dead: float


class Hello(NamedTuple):
    """How long ago an interface heard a hello from any neighbour, and how often each of them sends one."""

    age: float
    every: float


@runtime_checkable
class HearsHellos(Protocol):
    """A router that can tell when it last heard its neighbours. One that is only watched cannot."""

    def hellos(self) -> Mapping[str, Hello]:
        """By the name of each interface that has a neighbour. Raises RouterError."""
