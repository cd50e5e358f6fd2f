"""Tracks which interface costs are the operator's and which are ours.

Every write goes through here: it is journalled first, and read back afterwards. An interface's *baseline* is the cost
that it has without us. A *hold* keeps us off an interface for a while after someone else has set its cost.
"""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from trimtab.control.change.limits import Limits
from trimtab.control.clock import Clock
from trimtab.control.costs.journal import Entry, Journal, JournalState
from trimtab.control.history import History
from trimtab.errors import ConfigLocked, RouterError, StorageError, TrimtabError
from trimtab.ospf.lsa import MAX_COST
from trimtab.router.view import WHOLE_INTERFACE, CostLines, CostStore, Interface, RouterView, RunningConfig
from trimtab.tags import OFF
from trimtab.units import format_seconds

_SAVED_KEPT = 16  # past costs of ours that the journal keeps for each interface; this bounds its size
# frr-reload replaces a line by removing it and then adding the new one, with a vtysh for each removal. So a line that
# has been absent for less than this many seconds may yet come back.
_RELOAD_SECONDS = 30.0
_SAVED_EVERY = 5.0  # seconds between looks at a saved config that holds a cost of ours, to see whether it is mended
_LOCK_WAIT_SECONDS = 30.0  # for another session's config lock; longer would delay a stop, shorter leave costs changed
_LOCK_RETRY_SECONDS = 1


@dataclass
class _Reconciliation:
    """The inputs of one `Ledger.reconcile`, and the journal state that it is building. Keys are interface names."""

    previous: RunningConfig | None  # None at this process's first read
    config: RunningConfig
    now: float
    restarted: bool  # the daemon has restarted since `previous`, or since the journal was written
    entries: dict[str, Entry]
    held_until: dict[str, float]
    edited: set[str]  # someone else has changed one of their cost lines
    absent_until: dict[str, float]  # the operator's line is gone, and a reload has until then to replace it


class Ledger:
    """The costs of one routing daemon. Times are monotonic seconds. `label` begins each of its history lines.

    `reconcile` never writes to the router. It lists in `owed` the interfaces that must go back to their baseline,
    and only the ledger changes that list.
    """

    def __init__(
        self, router: CostStore, journal: Journal, history: History, clock: Clock, limits: Limits, label: str = ""
    ) -> None:
        self._label = label
        self.journal = journal
        self.limits = limits
        self.follows: Ledger = self  # the one whose journal has the drains
        self.inherited: Mapping[str, int] = {}  # the costs that the last agent handed over, by interface
        self.owed: dict[str, tuple[str, str]] = {}  # interfaces due their baseline, with reason and text
        self.written_at = -math.inf
        self._router = router
        self._history = history
        self._clock = clock
        self._seen: RunningConfig | None = None
        self._absent_until: dict[str, float] = {}
        self._recheck_at = math.inf  # when to reconcile even though the running config is unchanged

    @property
    def in_force(self) -> dict[str, Entry]:
        """The interfaces on which a cost that we wrote may be in force."""
        return {name: entry for name, entry in self.journal.state.entries.items() if entry.live}

    @property
    def changed(self) -> dict[str, Entry]:
        """Those of them that are not drained. To all else, a drain's cost is the operator's own."""
        return {name: entry for name, entry in self.in_force.items() if name not in self.follows.journal.state.drains}

    def baseline(self, interface: Interface) -> int:
        """The cost that the interface would have without us."""
        entry = self.journal.state.entries.get(interface.name)
        is_changed = entry and entry.live and interface.name not in self.follows.journal.state.drains
        return entry.baseline if entry and is_changed else interface.cost

    def held_for(self, name: str, now: float) -> float:
        """The seconds that remain of the hold after an operator's override; 0 if there is none."""
        until = max(self.journal.state.held_until.get(name, now), self._absent_until.get(name, now))
        return max(0.0, until - now)

    def set_paused(self, paused: bool) -> None:
        self.journal.store(replace(self.journal.state, paused=paused))

    def look(self) -> None:
        """Read the running config, and reconcile with it."""
        self.reconcile(self._router.read_config())

    def reconcile(self, config: RunningConfig) -> None:
        """Bring the journal into line with a running config that has just been read.

        Each journalled line has either a cost of ours or the operator's setting. Then each interface that someone else
        has edited gets a hold. Loading a config edits nothing if it only removes our line, or brings a saved one back.
        """
        previous = self._seen
        self._seen = config
        if (previous is config or previous == config) and self._clock.now() < self._recheck_at:
            return
        self._recheck_at = math.inf
        state = self.journal.state
        work = self._begin_reconciliation(previous, config)
        for name, entry in dict(work.entries).items():
            found = _cost_line(config, name, entry.address)
            if found is not None and self._is_ours(work, name, entry, found):
                self._reconcile_our_cost(work, name, entry, found)
            else:
                self._reconcile_operators_cost(work, name, entry, found)
            if name not in work.absent_until:
                # A daemon that we saw restart has shown what its saved config holds.
                self._forget_unsaved(work.entries, name, config.costs if work.restarted and previous else None)
        for name in sorted(work.edited):
            self._hold_after_edit(work, name)
        self._absent_until = work.absent_until
        self._recheck_at = min([self._recheck_at, *work.absent_until.values()])
        # An empty journal names no daemon run, so that a restart alone causes no write to disk.
        life = config.life if work.entries or work.held_until else ""
        drains = {name: drain for name, drain in state.drains.items() if name not in work.edited}
        self._store_if_possible(
            replace(state, life=life, entries=work.entries, held_until=work.held_until, drains=drains)
        )

    def _begin_reconciliation(self, previous: RunningConfig | None, config: RunningConfig) -> _Reconciliation:
        """Find edits to the lines that are not journalled, and drop the holds that have ended.

        A restart is no edit, and ends every hold.
        """
        state, now = self.journal.state, self._clock.now()
        known_life = previous.life if previous else state.life
        restarted = config.life != known_life
        work = _Reconciliation(
            previous, config, now, restarted, dict(state.entries), held_until={}, edited=set(), absent_until={}
        )
        if config.operators is not None:
            work.entries.update(_unjournalled(config, state.entries))
            before = (previous and previous.operators) or {}
            work.edited = {name for name, cost in config.operators.items() if before.get(name, cost) != cost}
        if restarted:
            return work
        # Our clock starts again when a remote router's manager reboots, so a stored deadline may be far too late.
        latest = now + self.limits.override_hold
        work.held_until = {name: min(until, latest) for name, until in state.held_until.items() if until > now}
        if previous and config.operators is None:
            journalled = {(name, entry.address) for name, entry in state.entries.items()}
            differing = _cost_lines(previous) ^ _cost_lines(config)
            work.edited = {name for name, address, _ in differing if (name, address) not in journalled}
        return work

    def _is_ours(self, work: _Reconciliation, name: str, entry: Entry, found: int) -> bool:
        """Whether we wrote that cost. One that we have since withdrawn can come back only from the saved config."""
        if found in entry.live:
            return True
        if found not in entry.saved:
            return False
        if work.restarted or work.config.operators is not None:
            return True
        on_disk = self._router.saved_costs()
        if on_disk is None:  # nothing tells a reload from typing, so a pin is the operator's way to keep that cost
            return OFF not in work.config.tags.get(name, ())
        return found == on_disk.get(name, {}).get(entry.address)

    def _reconcile_our_cost(self, work: _Reconciliation, name: str, entry: Entry, found: int) -> None:
        """A cost of ours is in force. It may stay only if this process wrote it and nothing around it has changed."""
        work.entries[name] = replace(entry, live=(found,))
        if name in self.follows.journal.state.drains and name not in work.edited:
            return
        if work.restarted:
            self.owed[name] = ("recovery", "the daemon started with a cost of ours; it was in the saved config")
            return
        if found not in entry.live:
            text = "a saved cost of ours came back; to make it yours, pin the interface, 'write memory', then type it"
            self.owed[name] = ("recovery", text if work.config.operators is None else "a cost of ours came back")
            return
        if work.previous is None:
            if self.inherited.get(name) != found:
                self.owed[name] = ("recovery", "an earlier run left it changed")
            return
        if _cost_line(work.previous, name, entry.address) != found:
            self.owed[name] = ("recovery", "a write that seemed to fail took effect")
        elif name in work.edited:
            self.owed[name] = ("unmanaged", "the operator set another of its costs")
        if baseline := _moved_baseline(name, entry, work.previous, work.config):
            work.entries[name] = replace(work.entries[name], baseline=baseline)
            if name not in work.edited:
                work.held_until[name] = work.now + self.limits.override_hold
                self._yield_to_automatic(name, work.previous, work.config)

    def _reconcile_operators_cost(self, work: _Reconciliation, name: str, entry: Entry, found: int | None) -> None:
        """The line has a cost that is not ours, or is absent. That is the operator's setting from now on."""
        self.owed.pop(name, None)  # no cost of ours is left to put back
        if work.restarted:
            if entry.live:
                text = "the daemon restarted with the operator's cost"
                self._history.add("control", "restart", name, self._label + text)
        elif found != entry.original:
            until = self._absent_until.get(name, work.now + _RELOAD_SECONDS)
            if found is None and work.now < until:
                work.absent_until[name] = until
                work.entries[name] = replace(entry, live=())
                return
            work.edited.add(name)
        elif (entry.live or name in self._absent_until) and name not in work.edited:
            text = "it has your cost again, as after a reload, which is no override; to keep it so, pin the interface"
            self._history.add("control", "reloaded", name, self._label + text)
        work.entries[name] = replace(entry, original=found, baseline=found or entry.baseline, live=())

    def _hold_after_edit(self, work: _Reconciliation, name: str) -> None:
        work.held_until[name] = work.now + self.limits.override_hold
        lines = {"": work.config.operators[name]} if work.config.operators else work.config.costs.get(name, {})
        costs = ", ".join(f"{cost} {address}".strip() for address, cost in lines.items()) or "automatic"
        hold = format_seconds(work.held_until[name] - work.now)
        text = f"its cost was set to {costs} by someone else; that is the baseline now, left alone for {hold}"
        self._history.add("override", "override", name, self._label + text)

    def _yield_to_automatic(self, name: str, previous: RunningConfig, config: RunningConfig) -> None:
        """Give up our cost: it was chosen against the old automatic one, and may now even draw traffic."""
        if previous.reference_bandwidth != config.reference_bandwidth:
            text = "the reference bandwidth changed, and with it the automatic cost"
        else:
            text = "its bandwidth changed, and with it the automatic cost"
        self.owed[name] = ("unmanaged", text)
        hold = format_seconds(self.limits.override_hold)
        self._history.add("override", "override", name, f"{self._label}{text}; left alone for {hold}")

    def write(self, view: RouterView, interface: Interface, cost: int) -> None:
        """Put `cost` in force. `view` must have been read and reconciled just now."""
        name, before = interface.name, self.journal.state
        if cost == self.baseline(interface):
            self.put_back(name)
            return
        entry = before.entries.get(name)
        if not entry or not entry.live:
            entry = _new_entry(view, interface, entry)
        saved = (*(value for value in entry.saved if value != cost), cost)[-_SAVED_KEPT:]
        # Until the write has been read back, either our last cost or the new one may be in force.
        entry = replace(entry, live=(*entry.live[-1:], cost), saved=saved)
        try:
            self.journal.store(replace(before, life=view.config.life, entries={**before.entries, name: entry}))
        except StorageError:
            self.journal.state = before  # a cost that could not be journalled is not written
            raise
        self._send(name, entry, cost)

    def put_back(self, name: str) -> None:
        """Restore the operator's cost line exactly, or remove ours if there was none."""
        entry = self.journal.state.entries[name]
        self._send(name, entry, entry.original)
        self.owed.pop(name, None)

    def settle(self, name: str, reason: str, text: str) -> None:
        """Give an interface its baseline back, and record that in the history."""
        entry = self.journal.state.entries[name]
        self.put_back(name)
        self._history.add("change", reason, name, self._label + text, entry.live[-1], entry.baseline)

    def owe(self, name: str, reason: str, text: str) -> None:
        """A changed interface is due its baseline. An earlier reason stands."""
        if name in self.changed:
            self.owed.setdefault(name, (reason, text))

    def settle_due(self, name: str) -> bool:
        """Pay one of `owed`, and tell whether that took a write. If it fails, it goes last, to block no other."""
        due = self.owed[name]
        try:
            self.look()
            if is_changed := name in self.changed:
                self.settle(name, *due)
        except TrimtabError:
            self.owed[name] = self.owed.pop(name, due)
            raise
        self.owed.pop(name, None)
        return is_changed

    def restore_all(self, text: str, kept: Container[str] = ()) -> list[str]:
        """Put every baseline back now, but for those `kept`, and return the interfaces that needed it.

        Every interface is tried. TrimtabError is raised at the end if any of them failed.
        """
        restored, failures = [], []
        deadline = self._clock.now() + _LOCK_WAIT_SECONDS
        for name in sorted(self.journal.state.entries):
            try:
                if name not in kept and self._restore(name, text, deadline):
                    restored.append(name)
            except RouterError as error:
                if name in self.changed:
                    self.owed[name] = ("restore", text)
                    failures.append(f"{name} ({error})")
        if failures:
            raise TrimtabError(
                f"{self._label}could not put back the cost of {', '.join(failures)}; "
                "the journal keeps it for the next start or 'trimtab restore'"
            )
        return restored

    def _restore(self, name: str, text: str, deadline: float) -> bool:
        """Put one baseline back, waiting until `deadline` for a locked config. False if it was back already."""
        if name in self.changed:
            self._clock.sleep(max(0.0, self.written_at + self.limits.spacing - self._clock.now()))
        self.look()
        while name in self.changed:
            try:
                self.settle(name, "restore", text)
            except ConfigLocked:
                if self._clock.now() >= deadline:
                    raise
                self._clock.sleep(_LOCK_RETRY_SECONDS)
                self.look()
            else:
                return True
        return False

    def _send(self, name: str, entry: Entry, value: int | None) -> None:
        """Write our cost line, or remove it if `value` is None. Raises RouterError unless it reads back so."""
        refusal = None
        try:
            self._router.write_cost(name, entry.address, value)
        except RouterError as error:
            refusal = error  # it may have taken effect all the same
        self.written_at = self._clock.now()
        found = _cost_line(self._router.read_config(), name, entry.address)
        assert self._seen is not None
        # Any third value is someone else's edit, and is left for `reconcile` to find.
        if found in (value, _cost_line(self._seen, name, entry.address)):
            # Only our own line is taken in, so that `reconcile` still notices edits to the others.
            self._seen = _with_cost_line(self._seen, name, entry.address, found)
            self._journal_read_back(name, entry, found)
        if found != value:
            raise refusal or RouterError(f"wrote cost {value or 'automatic'} but read back {found or 'automatic'}")

    def _journal_read_back(self, name: str, entry: Entry, found: int | None) -> None:
        """Record the one cost that is now known to be on our line."""
        entries = dict(self.journal.state.entries)
        entries[name] = replace(entry, live=() if found is None or found == entry.original else (found,))
        self._forget_unsaved(entries, name)
        self._store_if_possible(replace(self.journal.state, entries=entries))

    def _forget_unsaved(
        self, entries: dict[str, Entry], name: str, on_disk: Mapping[str, CostLines] | None = None
    ) -> None:
        """Forget our past costs that the saved config cannot bring back, and the interface if none is left.

        `on_disk` stands in for a saved config that cannot be read. Without either, every past cost is kept.
        """
        entry = entries[name]
        past = [cost for cost in entry.saved if cost != entry.original and cost not in entry.live]
        if past and (read := self._router.saved_costs()) is not None:
            on_disk = read
        if on_disk is not None:
            past = [cost for cost in past if cost == on_disk.get(name, {}).get(entry.address)]
            if past:
                self._recheck_at = min(self._recheck_at, self._clock.now() + _SAVED_EVERY)
            if past and not entry.live and self.journal.state.entries[name].live:
                text = f"the router's saved config holds our cost {past[0]}; 'write memory' now would mend it"
                self._history.add_once("control", "saved", name, self._label + text)
        if past or entry.live:
            entries[name] = replace(entry, saved=(*past, *entry.live))
        else:
            del entries[name]

    def _store_if_possible(self, state: JournalState) -> None:
        # What is on disk already errs on the safe side, and the loop flushes again at each poll.
        with suppress(StorageError):
            self.journal.store(state)


def _cost_line(config: RunningConfig, name: str, address: str) -> int | None:
    """The cost on one of an interface's cost lines; None if there is no such line."""
    return config.costs.get(name, {}).get(address)


def _cost_lines(config: RunningConfig) -> set[tuple[str, str, int]]:
    """Every cost line, as its interface, address and cost."""
    return {(name, address, cost) for name, lines in config.costs.items() for address, cost in lines.items()}


def _unjournalled(config: RunningConfig, entries: Mapping[str, Entry]) -> Iterator[tuple[str, Entry]]:
    """Entries for the lines of ours that have come back, as when the operator undoes a reconfiguration."""
    for name, address, cost in _cost_lines(config):
        if name not in entries or cost not in entries[name].live:
            yield name, Entry(address, None, (config.operators or {}).get(name, cost), saved=(cost,))


def _with_cost_line(config: RunningConfig, name: str, address: str, cost: int | None) -> RunningConfig:
    """A copy with that line set, or removed if `cost` is None."""
    lines = {other: value for other, value in config.costs.get(name, {}).items() if other != address}
    if cost is not None:
        lines[address] = cost
    costs = {**config.costs, name: lines}
    return config._replace(costs={key: item for key, item in costs.items() if item})


def _new_entry(view: RouterView, interface: Interface, earlier: Entry | None) -> Entry:
    """The entry for an interface that is at its baseline: which line we will write, and what is on it now."""
    lines = view.config.costs.get(interface.name, {})
    has_other_addresses = sum(other.name == interface.name for other in view.interfaces) > 1
    # A per-address cost beats the interface-wide one, which would also move the other addresses.
    address = WHOLE_INTERFACE
    if has_other_addresses or interface.address in lines:
        address = interface.address
    entry = Entry(address, lines.get(address), interface.cost)
    if earlier and earlier.address == address:
        return replace(entry, saved=earlier.saved)
    return entry


def _hidden_cost(config: RunningConfig, name: str, address: str) -> int | None:
    """The cost that would apply without our line: the interface-wide one, or else the automatic one if known."""
    if address != WHOLE_INTERFACE and (cost := _cost_line(config, name, WHOLE_INTERFACE)):
        return cost
    return config.automatic.get(name)


def _moved_baseline(name: str, entry: Entry, previous: RunningConfig, config: RunningConfig) -> int | None:
    """The new baseline, if the cost that our line hides has changed from `previous` to `config`."""
    if entry.original is not None:
        return None
    old = _hidden_cost(previous, name, entry.address)
    new = _hidden_cost(config, name, entry.address)
    if old and new:
        return new if new != old else None
    old_reference, new_reference = previous.reference_bandwidth, config.reference_bandwidth
    if old_reference == new_reference:
        return None
    if not old_reference or not new_reference:
        return entry.baseline
    # Where bandwidths are not shown, the cost is scaled. It serves only until our line is removed.
    return min(MAX_COST, max(1, round(entry.baseline * new_reference / old_reference)))


def restore_together(ledgers: Sequence[Ledger], text: str, kept: Container[str] = ()) -> list[str]:
    """`restore_all` on each ledger, even if an earlier one fails. Returns the interfaces that needed it."""
    restored: list[str] = []
    failures = []
    for ledger in ledgers:
        try:
            restored += ledger.restore_all(text, kept)
        except TrimtabError as error:
            failures.append(str(error))
    if failures:
        raise TrimtabError("; ".join(failures))
    return sorted(set(restored))
