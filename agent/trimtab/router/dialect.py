"""Which show commands are safe on which daemon."""

import re
from typing import NamedTuple

from trimtab.errors import RouterError, printable


class Dialect(NamedTuple):
    product: str
    version: str

    @classmethod
    def of(cls, show_version: str) -> "Dialect":
        found = re.search(r"\b(FRRouting|Quagga) (\d+\.[\w.+~-]+)", show_version)
        if not found:
            raise RouterError(f"neither FRR nor Quagga: 'show version' gave '{printable(show_version, 60)}'")
        return cls("FRR" if found[1] == "FRRouting" else "Quagga", found[2])

    @property
    def _major(self) -> int:
        return int(self.version.partition(".")[0])

    @property
    def json_database(self) -> bool:
        return self.product == "FRR" and self._major >= 8

    @property
    def json_interfaces(self) -> bool:
        """Text lists every address of an interface and JSON only the last, but text kills FRR 7.5.1."""
        return self.product == "FRR" and self._major < 8

    @property
    def loses_next_hops(self) -> bool:
        """Seen on 8.4.4 and not on 10.3: zebra reuses a kernel next-hop group that has lost a member."""
        return self.product == "FRR" and self._major < 10

    @property
    def has_bfd(self) -> bool:
        return self.product == "FRR"

    def __str__(self) -> str:
        return f"{self.product} {self.version}"
