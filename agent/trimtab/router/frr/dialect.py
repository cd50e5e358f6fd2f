"""Which show commands are safe on which daemon."""

import re
from typing import NamedTuple

from trimtab.errors import RouterError, printable


class Dialect(NamedTuple):
    """A daemon's product, "FRR" or "Quagga", and its version."""

    product: str
    version: str

    @classmethod
    def of(cls, show_version: str) -> "Dialect":
        """Read the output of `show version`."""
        found = re.search(r"\b(FRRouting|Quagga) (\d+\.[\w.+~-]+)", show_version)
        if not found:
            raise RouterError(f"neither FRR nor Quagga: 'show version' gave '{printable(show_version, 60)}'")
        return cls("FRR" if found[1] == "FRRouting" else "Quagga", found[2])

    @property
    def _major(self) -> int:
        return int(self.version.partition(".")[0])

    @property
    def json_database(self) -> bool:
        """Whether it can print LSAs as JSON."""
        return self.product == "FRR" and self._major >= 8

    @property
    def json_interfaces(self) -> bool:
        """Whether interfaces must be read as JSON, because the text form crashes FRR 7.5.1.

        Text is preferred elsewhere, since it lists every address of an interface and JSON only the last.
        """
        return self.product == "FRR" and self._major < 8

    @property
    def loses_next_hops(self) -> bool:
        """Whether zebra may reuse a kernel next-hop group that has lost a member.

        That was seen on FRR 8.4.4, and not on 10.3.
        """
        return self.product == "FRR" and self._major < 10

    @property
    def has_bfd(self) -> bool:
        return self.product == "FRR"

    def __str__(self) -> str:
        return f"{self.product} {self.version}"
