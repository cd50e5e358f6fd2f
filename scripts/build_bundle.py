"""Builds the OpenWrt bundle: trimtab and the pure-Python libraries that OpenWrt's feeds lack, as one executable zip.

The libraries come from this interpreter's environment, so they are the locked versions.
"""

import importlib.metadata
import importlib.util
import marshal
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
LIBRARIES = ("cronsim", "prometheus-client")
LEFT_OUT = {"__pycache__", "lab", "optimum", "scenarios", "sim"}  # folders that a router has no use for
_UNCHECKED = (1).to_bytes(4, "little")  # bytecode that is used without a look at its source


def contents() -> Iterator[tuple[str, bytes]]:
    yield "__main__.py", (ROOT / "agent/trimtab/__main__.py").read_bytes()
    yield "LICENSE", (ROOT / "LICENSE").read_bytes()
    for path in (ROOT / "agent/trimtab").rglob("*"):
        if path.is_file() and LEFT_OUT.isdisjoint(path.relative_to(ROOT / "agent/trimtab").parts[:-1]):
            yield str(path.relative_to(ROOT / "agent")), path.read_bytes()
    for path in (ROOT / "policies").glob("*.toml"):
        yield f"trimtab/policies/{path.name}", path.read_bytes()
    for library in LIBRARIES:
        for file in importlib.metadata.files(library) or ():
            if file.suffix == ".py" or "LICEN" in file.name or file.name in ("METADATA", "NOTICE", "entry_points.txt"):
                yield str(file), file.read_binary()


def build(target: Path) -> None:
    files = dict(sorted(contents()))
    # Compiling at each start is slow on a router. Another Python version passes these over and reads the source.
    for name, source in list(files.items()):
        if name.endswith(".py"):
            code = marshal.dumps(compile(source, name, "exec", dont_inherit=True, optimize=0))
            files[name + "c"] = importlib.util.MAGIC_NUMBER + _UNCHECKED + importlib.util.source_hash(source) + code
    with target.open("wb") as stream:
        stream.write(b"#!/usr/bin/python3\n")
        with zipfile.ZipFile(stream, "w") as archive:
            for name, data in files.items():  # undated, so that the same source gives the same bytes
                archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, 9)
    target.chmod(0o755)


if __name__ == "__main__":
    build(Path(sys.argv[1]))
