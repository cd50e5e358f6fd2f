"""Knows which config BIRD has loaded, and has it load a copy of that very config with other costs.

BIRD cannot show its config. A copy of ours is known by the constant in it, and holds the text that it was made from.
The operator's own files are known to be loaded if they are older than the last reconfiguration.
"""

import os
import re
import stat
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from trimtab.errors import ConfigLocked, RouterError, printable
from trimtab.router.bird.copy import MARK, Copy, Cost, parse_copy, render
from trimtab.router.bird.host import FileInfo, Host, Reply
from trimtab.router.bird.outline import Outline, outline_of
from trimtab.router.bird.shown import Status, parse_ports, parse_protocols, parse_status
from trimtab.router.bird.source import MOST_BYTES, Refusal, bare, digest, read_source

_TIME = re.compile(r"(\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d|\d{9,11})(\.\d+)?")
_ZONE_STEP = 900  # seconds; every time zone is a multiple of it from any other
_JITTER = 0.005  # seconds; BIRD works out anew each time when it was reconfigured
_DONE, _UNDER_WAY = 3, 4  # codes of replies
_PATH = re.compile(r"/[^\"\n]*")
_APPLY = "apply them with 'birdc configure', or take them back"


class _Disk(NamedTuple):
    """The operator's files as they were last read, without their text."""

    infos: Mapping[str, FileInfo]
    digest: str
    outline: Outline


class _Time(NamedTuple):
    """As BIRD shows it. `local` is its text to the second, unless `seconds` is a Unix time."""

    local: str
    seconds: float
    precision: float


class _Load(NamedTuple):
    """One reconfiguration, by the seconds from BIRD's start, which no step of the clock changes."""

    life: str
    after: float
    precision: float

    def is_like(self, other: "_Load") -> bool:
        return self.life == other.life and abs(self.after - other.after) <= self.precision


class Loaded(NamedTuple):
    """What BIRD runs. `outline` is that of the files, even if they have been edited since."""

    costs: tuple[Cost, ...]
    outline: Outline
    refusal: str


class Loader:
    """`path` is the operator's file, if it is not the one that BIRD was started with."""

    def __init__(self, host: Host, path: str) -> None:
        self._host, self._given_path = host, path
        self._path_in: tuple[str, str] = "", ""  # a life of BIRD, and the file that it was started with
        self._disk: _Disk | None = None
        self._copy: tuple[int, str, tuple[Cost, ...]] | None = None  # the one in force: its mark, digest and costs
        self._applied = _Load("", 0.0, 0.0), ""  # a reconfiguration by the operator, and the digest of its text
        self._rejected: tuple[str, str] = "", ""  # a digest, and why no copy of that text will do

    def look(self) -> Loaded:
        """Raises RouterError if BIRD does not answer."""
        status, mark, pending = self._host.ask("show status", f"eval {MARK}", "configure status")
        copy, refusal = self._copy_in_force(mark), ""
        try:
            self._require_usable(parse_status(status.text), copy, pending)
        except Refusal as error:
            refusal = str(error)
        except OSError as error:
            refusal = f"BIRD's files cannot be read: {error.strerror or error}"
        outline = self._disk.outline if self._disk else Outline({}, {})
        return Loaded(self._copy[2] if self._copy else (), outline, refusal)

    def is_still_loaded(self) -> bool:
        """Whether BIRD has the same copy of ours as at the last look, or still none."""
        before = self._copy
        self._copy_in_force(*self._host.ask(f"eval {MARK}"))
        return self._copy == before

    def _require_usable(self, status: Status, copy: str | None, pending: Reply) -> None:
        if status.version < "2":
            raise Refusal(f"only BIRD 2 or later can be managed, and this is {printable(status.version, 20)}")
        disk = self._read_disk()
        if not (disk.digest == copy if copy else self._is_applied(status, disk)):
            raise Refusal(f"{self._path()} or an include has edits that BIRD has not loaded; {_APPLY}")
        if self._rejected[0] == disk.digest:
            raise Refusal(self._rejected[1])
        if "unconfirmed" in pending.text:
            raise Refusal(
                "a 'configure timeout' of the operator's awaits 'configure confirm', and ours would confirm it"
            )
        if not self._host.may_create():
            raise Refusal(f"this user may not write to {self._host.socket.parent}, where the config's copy must go")

    def _path(self) -> str:
        if not self._given_path and self._path_in[0] != self._host.life():
            (reply,) = self._host.ask("configure check")
            found = re.match("Reading configuration from (.*)", reply.text)
            self._path_in = self._host.life(), found[1] if found else ""
        path = self._given_path or self._path_in[1]
        if not _PATH.fullmatch(path):
            raise Refusal("BIRD does not tell the whole path of its config; set router.config")
        return path

    def _read_disk(self) -> _Disk:
        disk = self._disk
        with suppress(OSError):
            if disk and self._path() in disk.infos and self._host.describe([*disk.infos]) == [*disk.infos.values()]:
                return disk
        source = read_source(self._host, self._path())
        self._disk = _Disk(source.files | source.folders, digest(bare(source.text)), outline_of(source.text))
        return self._disk

    def _is_applied(self, status: Status, disk: _Disk) -> bool:
        """Whether the files hold what the operator last had BIRD load."""
        known, known_digest = self._applied
        if known_digest == disk.digest and _load_in(status, self._host.life()).is_like(known):
            return True
        now, loaded = _time(status.now), _time(status.loaded_at)
        loaded_at = loaded.seconds
        if loaded.local:  # BIRD may have another time zone than ours
            shown_now, whole, true_now = self._host.unix_times([now.local, loaded.local])
            loaded_at = whole + loaded.seconds % 1 + _ZONE_STEP * round((true_now - shown_now) / _ZONE_STEP)
        if any(info.changed_at > loaded_at + loaded.precision for info in disk.infos.values()):
            return False
        self._applied = _load_in(status, self._host.life()), disk.digest
        return True

    def _file(self, mark: object) -> str:
        """It is hidden, so that no pattern in an include of the operator's fits it."""
        return str(self._host.socket.with_name(f".trimtab-{self._host.socket.stem}-{mark}"))

    def _read_copy(self, mark: int) -> Copy:
        try:
            return parse_copy(self._host.read(self._file(mark), 4 * MOST_BYTES).decode(errors="surrogateescape"))
        except (OSError, ValueError) as error:
            why = getattr(error, "strerror", None) or error
            text = f"BIRD runs {self._file(mark)}, which cannot be read ({why}); run 'birdc configure'"
            raise RouterError(text) from None

    def _copy_in_force(self, reply: Reply) -> str | None:
        """The digest of the text that it was made from. Without the file, our costs are unknown: RouterError."""
        mark = None if reply.is_error or not reply.text.strip().isdecimal() else int(reply.text)
        if mark is None:
            self._copy = None
        elif not self._copy or self._copy[0] != mark:
            copy = self._read_copy(mark)
            self._copy = mark, digest(copy.base), copy.costs
        return self._copy[1] if self._copy else None

    def try_copy(self, costs: Sequence[Cost]) -> None:
        """Has BIRD check a copy, and no more. Raises RouterError."""
        base, source = self._base()
        status, protocols = self._running()
        file = self._file(f"{_new_mark()}.check")
        try:
            self._write_checked(file, Copy(base, tuple(costs)), status, protocols, _new_mark(), source)
        finally:
            with suppress(OSError):
                self._host.remove([file])

    def load(self, costs: Sequence[Cost]) -> None:
        """Puts just these costs in force. Raises RouterError."""
        try:
            base, source = self._base()
            # With no mark left, the files will be taken for loaded, so they must be what is loaded, before and after.
            is_plain = not costs and self._is_on_disk(base)
            try:
                self._load(Copy(base, tuple(costs)), source, None if is_plain else _new_mark())
            except OSError:
                if not is_plain or "disabled" in base or any(_disabled(self._running()[1]).values()):
                    raise
                self._configure(self._path())  # a cost must go back even if no file can be written
            if is_plain and self._is_on_disk(base):
                self._applied = _load_in(self._running()[0], self._host.life()), digest(base)
            elif is_plain:
                self._load(Copy(base, ()), source, _new_mark())
        except OSError as error:
            raise RouterError(f"the copy of BIRD's config cannot be written: {error.strerror or error}") from None

    def _configure(self, file: str) -> None:
        """`soft` reloads no routes, even where BIRD cannot tell that two filters are the same."""
        (reply,) = self._host.ask(f'configure soft "{file}"')
        if reply.code not in (_DONE, _UNDER_WAY):
            raise RouterError(f"BIRD did not load {printable(file)}: {printable(reply.text[-200:])}")

    def _is_on_disk(self, base: str) -> bool:
        with suppress(Refusal):
            return self._read_disk().digest == digest(base)
        return False

    def _base(self) -> tuple[str, Sequence[FileInfo]]:
        """The operator's text that is in force, and the files that it must stay as private as."""
        refusal = self.look().refusal
        if self._copy:
            return self._read_copy(self._copy[0]).base, self._host.describe([self._file(self._copy[0])])
        if refusal:
            raise Refusal(refusal)
        source = read_source(self._host, self._path())
        if digest(base := bare(source.text)) != self._applied[1]:
            raise Refusal(f"{self._path()} has just been edited")
        return base, list(source.files.values())

    def _running(self) -> tuple[Status, dict[str, tuple[str, str]]]:
        status, protocols = self._host.ask("show status", "show protocols")
        return parse_status(status.text), parse_protocols(protocols.text)

    def _write_checked(
        self,
        file: str,
        copy: Copy,
        status: Status,
        protocols: Mapping[str, tuple[str, str]],
        mark: int | None,
        source: Sequence[FileInfo],
    ) -> None:
        if status.is_busy or any(state in ("stop", "flush") for _, state in protocols.values()):
            raise ConfigLocked("BIRD is reconfiguring or stopping a protocol; waiting for that to end")
        if why := unlike(outline_of(copy.base), protocols):
            raise Refusal(why)
        text = render(copy, status.router_id, _disabled(protocols), mark)
        (socket,) = self._host.describe([str(self._host.socket)])
        self._host.create(file, text.encode(errors="surrogateescape"), _mode(source, socket), socket)
        (reply,) = self._host.ask(f'configure check "{file}"')
        if reply.is_error:
            why = printable(re.sub(r"^\S+:\d+:\d+ ", "", reply.text.rpartition("\n")[2]))
            raise Refusal(f"BIRD does not accept a copy of its config: {why}")

    def _load(self, copy: Copy, source: Sequence[FileInfo], mark: int | None) -> None:
        file, earlier = self._file(mark or _new_mark()), self._file(self._copy[0]) if self._copy else None
        status, protocols = self._running()
        ports = self._ports()
        is_kept = False
        try:
            self._write_checked(file, copy, status, protocols, mark, source)
            again, protocols_again = self._running()
            is_same = again.loaded_at == status.loaded_at or _load_in(again).is_like(_load_in(status))
            if not is_same or _disabled(protocols_again) != _disabled(protocols):
                raise ConfigLocked("someone else is giving BIRD commands; waiting for them to finish")
            is_kept = bool(mark)  # from here on it may be in force
            self._configure(file)
            if changed := _changed(ports, self._ports()):
                self._host.ask("configure undo")
                raise Refusal(f"a copy of {self._path()} changed {changed}, so BIRD must be running another config")
        except Refusal as error:
            if not self._copy:
                self._rejected = digest(copy.base), str(error)
            raise
        finally:
            if not is_kept:
                self._host.remove([file])
        self._remove_copies(but=(file, earlier))  # the operator's `configure undo` can bring the earlier one back

    def _ports(self) -> dict[tuple[str, str], Mapping[str, str]]:
        (reply,) = self._host.ask("show protocols")
        names = [name for name, about in parse_protocols(reply.text).items() if about == ("ospf", "up")]
        replies = self._host.ask(*(f"show ospf interface '{name}'" for name in names))
        return {(port.name, port.where): port.settings for one in replies for port in parse_ports(one.text)}

    def _remove_copies(self, but: Sequence[str | None]) -> None:
        with suppress(OSError):
            self._host.remove([file for file in self._host.glob(self._file("*[0-9]")) if file not in but])

    def tidy(self) -> None:
        _, mark, pending = self._host.ask("show status", f"eval {MARK}", "configure status")
        if "unconfirmed" not in pending.text:
            self._remove_copies(but=[self._file(mark.text.strip())])


def _time(text: str) -> _Time:
    found = _TIME.match(text)
    if not found:
        raise Refusal("the time of BIRD's last reconfiguration cannot be read; use 'timeformat base iso long ms'")
    local = "" if found[1].isdecimal() else found[1].replace("T", " ")
    whole = datetime.fromisoformat(f"{local}Z").timestamp() if local else float(found[1])
    return _Time(local, whole + float(found[2] or 0), _JITTER if found[2] else 1.0)


def _load_in(status: Status, life: str = "") -> _Load:
    loaded = _time(status.loaded_at)
    return _Load(life, loaded.seconds - _time(status.started_at).seconds, loaded.precision)


def unlike(outline: Outline, protocols: Mapping[str, tuple[str, str]]) -> str:
    """Why the running protocols are not those of the config. BGP makes its own for a range of neighbours."""
    for name, (kind, state) in protocols.items():
        if name not in outline.protocols and kind == "bgp" and state == "down":
            return f"the dynamic session {printable(name, 40)} is disabled, and a reconfiguration would end that"
    has_bgp = any(one.kind == "bgp" for one in outline.protocols.values())
    running = {
        name for name, (kind, _) in protocols.items() if name in outline.protocols or not (kind == "bgp" and has_bgp)
    }
    if odd := running ^ outline.protocols.keys():
        return f"BIRD runs another config than this: only one of them has the protocol {printable(min(odd), 40)}"
    return ""


def _disabled(protocols: Mapping[str, tuple[str, str]]) -> dict[str, bool]:
    return {name: state in ("down", "stop", "flush") for name, (_, state) in protocols.items()}


def _changed(before: Mapping[tuple[str, str], object], after: Mapping[tuple[str, str], object]) -> str | None:
    """An interface may come or go by itself meanwhile."""
    names = (key[0] for key in before.keys() & after.keys() if before[key] != after[key])
    return next((f"more than the cost of {printable(name, 40)}" for name in names), None)


def _mode(files: Sequence[FileInfo], socket: FileInfo) -> int:
    """The socket's group may read the copy if it may read all of these files."""
    is_shared = all(one.mode & (stat.S_IRGRP if one.group == socket.group else stat.S_IROTH) for one in files)
    return 0o640 if is_shared else 0o600


def _new_mark() -> int:
    return int.from_bytes(os.urandom(4)) % 2**30 + 1
