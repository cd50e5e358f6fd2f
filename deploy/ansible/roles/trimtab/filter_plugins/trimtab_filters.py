"""Filters for the role's templates."""

import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any


def toml(table: Mapping[str, Any], path: str = "") -> str:
    """JSON's strings, numbers, booleans and lists are TOML's too."""
    tables = {key: value for key, value in table.items() if isinstance(value, Mapping)}
    lines = [
        f"{_key(key)} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items() if key not in tables
    ]
    for key, value in tables.items():
        lines += ["", f"[{path}{_key(key)}]", toml(value, f"{path}{_key(key)}.")]
    return "\n".join(lines).rstrip()


def _key(key: object) -> str:
    return str(key) if str(key).isidentifier() and str(key).isascii() else json.dumps(str(key), ensure_ascii=False)


def checksum(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


class FilterModule:
    def filters(self) -> dict[str, Callable[..., str]]:
        return {"trimtab_toml": toml, "trimtab_checksum": checksum}
