"""Reads TOML tables into frozen dataclasses, refusing what it does not know."""

import dataclasses
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from trimtab import units
from trimtab.errors import InputError, printable
from trimtab.textfile import MIB, Readable, read_text

T = TypeVar("T")
Parser = Callable[[Any], Any]
REQUIRED: Any = dataclasses.MISSING


def setting(default: Any, parse: Parser, *, key: str | None = None) -> Any:
    """A dataclass field that `build` fills by `parse`, which raises ValueError for a bad value."""
    metadata = {"parse": parse, "key": key}
    if isinstance(default, dict):
        return dataclasses.field(default_factory=dict, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def section(kind: type, *, required: bool = False) -> Any:
    """A field that holds a table of further settings."""
    return dataclasses.field(default_factory=REQUIRED if required else kind, metadata={"section": kind})


def sections(kind: type) -> Any:
    """A field that holds a list of tables."""
    return dataclasses.field(default=(), metadata={"sections": kind})


def named_sections(kind: type) -> Any:
    """A field that holds tables by name."""
    return dataclasses.field(default_factory=dict, metadata={"each": kind})


def read_toml(path: Readable) -> dict[str, Any]:
    """A file's tables, or InputError with the line that is wrong."""
    source = read_text(path, MIB)
    try:
        return tomllib.loads(source)
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None
    except ValueError as error:
        line = _faulty_line(source, error)
        hint = '; text and values with units need plain quotes, as in "5s"' if re.search(r'=\s*[^\s"]', line) else ""
        raise InputError(f"{path}: not valid TOML: {error}: {printable(line, 60)}{hint}") from None


def _faulty_line(source: str, error: ValueError) -> str:
    """The line that a TOML error names, or else the last one, with any password hidden."""
    at = re.search(r"at line (\d+)", str(error))
    line = source.split("\n")[int(at[1]) - 1] if at else source.rstrip().rpartition("\n")[2]
    return re.sub(r"(?i)(pass(?:word|phrase)|community).*", r"\1 = ...", line)


def typed(word: str) -> Any:
    """A value from the command line, where text needs no quotes."""
    try:
        return tomllib.loads(f"value = {word}")["value"]
    except (ValueError, RecursionError):
        return word


def nearest(word: str, choices: Iterable[str]) -> str:
    """The choice that is spelt most like `word`. The part after the last dot is also compared alone."""
    import difflib  # here, since only error messages need it

    def likeness(choice: str) -> float:
        pairs = ((word, choice), (word.rpartition(".")[2], choice.rpartition(".")[2]))
        return sum(difflib.SequenceMatcher(None, a[:80].lower(), b.lower()).ratio() for a, b in pairs)

    return max(choices, key=likeness)


def keys_of(kind: type, prefix: str = "") -> list[str]:
    """Every dotted key that `kind` accepts."""
    keys = []
    for key, field in _fields(kind).items():
        keys.append(prefix + key)
        if "section" in field.metadata:
            keys += keys_of(field.metadata["section"], f"{prefix}{key}.")
    return keys


def _fields(kind: type) -> dict[str, dataclasses.Field[Any]]:
    """The fields of `kind` that are settings, by their TOML keys."""
    return {f.metadata.get("key") or f.name: f for f in dataclasses.fields(kind) if f.metadata}


def build(
    kind: type[T],
    table: object,
    source: object,
    prefix: str = "",
    *,
    base: T | None = None,
    known: list[str] | None = None,
) -> T:
    """`table` as a `kind`. Keys it lacks come from `base`, else from the defaults.

    The rest is for messages: `source` names the file, `prefix` is the table's dotted path, and `known` lists the keys
    that may be suggested for a wrong one.
    """
    if not isinstance(table, Mapping):
        raise InputError(f"{source}: {prefix.rstrip('.')} must be a table")
    fields = _fields(kind)
    known = known or keys_of(kind, prefix)
    values = {f.name: getattr(base, f.name) for f in fields.values()} if base else {}
    for key, raw in table.items():
        name = prefix + printable(key, 60)
        if key not in fields:
            hint = f"the nearest valid key is '{nearest(name, known)}'" if known else "none is valid here"
            raise InputError(f"{source}: unknown key '{name}'; {hint}")
        field = fields[key]
        values[field.name] = _value(field, raw, source, name, known, values.get(field.name))
    for key, field in fields.items():
        is_required = field.default is REQUIRED and field.default_factory is REQUIRED
        if is_required and field.name not in values:
            raise InputError(f"{source}: the key '{prefix}{key}' is missing")
    try:
        return kind(**values)
    except ValueError as error:
        raise InputError(f"{source}: {prefix}{error}") from None


def _value(field: dataclasses.Field[Any], raw: Any, source: object, name: str, known: list[str], base: Any) -> Any:
    """One field's value, parsed from what the table holds under the dotted key `name`."""
    if "section" in field.metadata:
        return build(field.metadata["section"], raw, source, name + ".", base=base, known=known)
    if "each" in field.metadata:
        if not isinstance(raw, dict):
            raise InputError(f"{source}: {name} must be a table")
        kind = field.metadata["each"]
        return {key: build(kind, item, source, f"{name}.{printable(key, 40)}.") for key, item in raw.items()}
    if "sections" in field.metadata:
        if not isinstance(raw, list):
            raise InputError(f"{source}: {name} must be a list of tables, each headed [[{name}]]")
        kind = field.metadata["sections"]
        return tuple(build(kind, item, source, f"{name}[{n}].") for n, item in enumerate(raw, 1))
    try:
        return field.metadata["parse"](raw)
    except ValueError as error:
        shown = "" if isinstance(raw, dict) or "secret" in field.metadata else f" = {printable(repr(raw), 60)}"
        raise InputError(f"{source}: {name}{shown}: {error}") from None


def rebuild(kind: type[T], stored: Mapping[str, Any]) -> T:
    """The inverse of `dataclasses.asdict`, for settings that were checked when they were first read."""
    fields = [field for field in _fields(kind).values() if field.name in stored]
    return kind(**{field.name: _rebuilt_value(field, stored[field.name]) for field in fields})


def _rebuilt_value(field: dataclasses.Field[Any], value: Any) -> Any:
    if "each" in field.metadata:
        return {name: rebuild(field.metadata["each"], item) for name, item in value.items()}
    if "section" in field.metadata:
        return rebuild(field.metadata["section"], value)
    if isinstance(value, list):
        return tuple(value)
    return value


def _bounded(parse: Callable[[Any], float], low: float, high: float, show: Callable[[float], str]) -> Parser:
    """`parse`, refusing results outside `low` to `high`. `show` formats those bounds for the message."""

    def parse_bounded(value: Any) -> float:
        number = parse(value)
        if not low <= number <= high:
            raise ValueError(f"must be between {show(low)} and {show(high)}")
        return number

    return parse_bounded


def seconds(low: float = 0, high: float = 30 * 86400) -> Parser:
    """A parser of times with a unit, such as "5min", that gives seconds."""
    return _bounded(units.parse_seconds, low, high, units.format_seconds)


def share(low: float = 0, high: float = 1) -> Parser:
    """A parser of "90%" or 0.9, that gives a fraction."""
    return _bounded(units.parse_share, low, high, lambda x: f'"{units.percent(x)}"')


def _typed(kinds: tuple[type, ...], complaint: str) -> Parser:
    """A parser that takes exactly these types, so that `true` is not taken for a number."""

    def parse(value: Any) -> Any:
        if type(value) not in kinds:
            raise ValueError(complaint)
        return value

    return parse


flag = _typed((bool,), "must be true or false, without quotes")
table = _typed((dict,), "must be a table")


def whole(low: int, high: int) -> Parser:
    """A parser of integers from `low` to `high`."""
    return _bounded(_typed((int,), "must be a whole number, without quotes"), low, high, str)


def number(low: float, high: float) -> Parser:
    """A parser of numbers from `low` to `high`."""
    return _bounded(_typed((int, float), "must be a number, without quotes"), low, high, str)


def text(value: Any) -> str:
    if not isinstance(value, str) or "\0" in value:
        raise ValueError("must be text in quotes")
    return value


def path(value: Any) -> Path:
    if not text(value):
        raise ValueError("must be a path")
    return Path(value)


def matching(pattern: str, what: str) -> Parser:
    """A parser of text that matches `pattern` in full. `what` describes such text in the message."""

    def parse(value: Any) -> str:
        if not re.fullmatch(pattern, text(value)):
            raise ValueError(f"must be {what}")
        return str(value)

    return parse


def one_of(*choices: str) -> Parser:
    return matching("|".join(map(re.escape, choices)), "one of " + ", ".join(choices))


def list_of(parse: Parser) -> Parser:
    """A list; one bare value is read as a list of one."""
    return lambda value: tuple(parse(item) for item in (value if isinstance(value, list) else [value]))
