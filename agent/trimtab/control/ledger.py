"""Whose cost is whose. Every write goes through here: journalled first, spaced out, and read back."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from trimtab.control.clock import Clock
from trimtab.control.history import History
from trimtab.control.journal import Entry, Journal, JournalState
from trimtab.control.limits import Limits
from trimtab.errors import ConfigLocked, RouterError, StorageError, TrimtabError
from trimtab.ospf.lsa import MAX_COST
from trimtab.router.view import WHOLE_INTERFACE, CostStore, Interface, RouterView, RunningConfig
from trimtab.units import format_seconds

_SAVED_KEPT = 16
_LOCK_PATIENCE = 30.0
_OSPF6_REFERENCE = 100_000  # Mbit/s, by default


class Ledger:
    """One daemon's costs. `label` begins each of its lines in the history."""

    def __init__(
        self, router: CostStore, journal: Journal, history: History, clock: Clock, limits: Limits, label: str = ""
    ) -> None:
        self._label = label
        self.journal = journal
        self.limits = limits
        self.owed: dict[str, tuple[str, str]] = {}  # interfaces due their baseline, with reason and text
        self.written_at = -math.inf
        self._router = router
        self._history = history
        self._clock = clock
        self._seen: RunningConfig | None = None

    @property
    def changed(self) -> dict[str, Entry]:
        """The interfaces on which a cost of ours may be in force."""
        return {name: entry for name, entry in self.journal.state.entries.items() if entry.live}

    def baseline(self, interface: Interface) -> int:
        entry = self.journal.state.entries.get(interface.name)
        return entry.baseline if entry and entry.live else interface.cost

    def held_for(self, name: str, now: float) -> float:
        """Seconds for which an operator's override still keeps us away."""
        return max(0.0, self.journal.state.held_until.get(name, now) - now)

    def set_paused(self, paused: bool) -> None:
        self.journal.store(replace(self.journal.state, paused=paused))

    def reconcile(self, config: RunningConfig) -> None:
        """Account for whatever differs from the config that we last saw or wrote."""
        seen, self._seen = self._seen, config
        if seen is config or seen == config:
            return
        state, now = self.journal.state, self._clock.now()
        restarted = config.life != (seen.life if seen else state.life)
        entries = dict(state.entries)
        # Our clock starts afresh when a remote router's manager reboots, so no hold can be trusted to be shorter.
        longest = now + self.limits.override_hold
        held = {name: min(until, longest) for name, until in state.held_until.items() if until > now and not restarted}
        edited = set()
        if seen and not restarted:
            edited = {name for name in {*seen.costs, *config.costs} if seen.costs.get(name) != config.costs.get(name)}
        for name, entry in state.entries.items():
            found = config.costs.get(name, {}).get(entry.address)
            if found is not None and (found in entry.live or (restarted and found in entry.saved)):
                entries[name] = replace(entry, live=(found,))
                if restarted:
                    self.owed[name] = ("recovery", "ospfd started with a cost of ours; it was in the saved config")
                elif seen is None:
                    self.owed[name] = ("recovery", "an earlier run left it changed")
                elif seen.costs.get(name, {}).get(entry.address) != found:
                    self.owed[name] = ("recovery", "a write that seemed to fail took effect")
                    edited.discard(name)
                elif name in edited:
                    self.owed[name] = ("unmanaged", "the operator set another of its costs")
                if seen and not restarted and (moved := _moved_baseline(name, entry, seen, config)):
                    entries[name] = replace(entries[name], baseline=moved)
                    if name not in edited:
                        held[name] = now + self.limits.override_hold
                        self._yield_to_automatic(name, seen, config)
                continue
            self.owed.pop(name, None)
            if restarted:
                del entries[name]
                if entry.live:
                    self._history.add(
                        "control", "restart", name, f"{self._label}the daemon restarted with the operator's cost"
                    )
            elif entry.live or found != entry.original:
                if found != entry.original:
                    edited.add(name)
                entries[name] = replace(entry, original=found, baseline=found or entry.baseline, live=())
                self._keep_if_saved(entries, name)
        for name in sorted(edited):
            held[name] = now + self.limits.override_hold
            lines = ", ".join(f"{cost} {address}".strip() for address, cost in config.costs.get(name, {}).items())
            text = f"{self._label}its cost was set to {lines or 'automatic'} by someone else; that is the baseline now"
            self._history.add(
                "override", "override", name, f"{text}, left alone for {format_seconds(held[name] - now)}"
            )
        life = config.life if entries or held else ""
        self._store_if_possible(replace(state, life=life, entries=entries, held_until=held))

    def _yield_to_automatic(self, name: str, seen: RunningConfig, config: RunningConfig) -> None:
        """Our cost was chosen against the old automatic one, and may now even draw traffic."""
        is_reference = seen.reference_bandwidth != config.reference_bandwidth
        text = f"{'the reference' if is_reference else 'its'} bandwidth changed, and with it the automatic cost"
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
            lines = view.config.costs.get(name, {})
            # A per-address cost beats the interface-wide one, which would also move the other addresses.
            shared = sum(other.name == name for other in view.interfaces) > 1
            address = interface.address if shared or interface.address in lines else WHOLE_INTERFACE
            saved = entry.saved if entry and entry.address == address else ()
            entry = Entry(address, lines.get(address), interface.cost, saved=saved)
        saved = (*(value for value in entry.saved if value != cost), cost)[-_SAVED_KEPT:]
        entry = replace(entry, live=(*entry.live[-1:], cost), saved=saved)
        try:
            self.journal.store(replace(before, life=view.config.life, entries={**before.entries, name: entry}))
        except StorageError:
            self.journal.state = before  # no journal, no write
            raise
        self._send(name, entry, cost)

    def put_back(self, name: str) -> None:
        entry = self.journal.state.entries[name]
        self._send(name, entry, entry.original)
        self.owed.pop(name, None)

    def settle(self, name: str, reason: str, text: str) -> None:
        """Give an interface its baseline back, and say so."""
        entry = self.journal.state.entries[name]
        self.put_back(name)
        self._history.add("change", reason, name, self._label + text, entry.live[-1], entry.baseline)

    def restore_all(self, text: str) -> list[str]:
        """Every baseline back now. One interface's failure does not keep the others from theirs."""
        restored, failures = [], []
        deadline = self._clock.now() + _LOCK_PATIENCE
        for name in sorted(self.journal.state.entries):
            try:
                if name in self.changed:
                    self._clock.sleep(max(0.0, self.written_at + self.limits.spacing - self._clock.now()))
                self.reconcile(self._router.read_config())
                while name in self.changed:
                    try:
                        self.settle(name, "restore", text)
                        restored.append(name)
                    except ConfigLocked:
                        if self._clock.now() >= deadline:
                            raise
                        self._clock.sleep(1)
                        self.reconcile(self._router.read_config())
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

    def _send(self, name: str, entry: Entry, value: int | None) -> None:
        refusal = None
        try:
            self._router.write_cost(name, entry.address, value)
        except RouterError as error:
            refusal = error  # it may have taken effect all the same
        self.written_at = self._clock.now()
        config = self._router.read_config()
        seen, found = self._seen, config.costs.get(name, {}).get(entry.address)
        assert seen is not None
        # Take in our own line alone, so that `reconcile` still notices anyone else's edit.
        lines = {address: cost for address, cost in seen.costs.get(name, {}).items() if address != entry.address}
        if found == value or found == seen.costs.get(name, {}).get(entry.address):
            if found is not None:
                lines[entry.address] = found
            costs = {**seen.costs, name: lines}
            self._seen = seen._replace(costs={key: item for key, item in costs.items() if item})
            live = () if found is None or found == entry.original else (found,)
            entries = {**self.journal.state.entries, name: replace(entry, live=live)}
            if not live:
                self._keep_if_saved(entries, name)
            self._store_if_possible(replace(self.journal.state, entries=entries))
        if found != value:
            raise refusal or RouterError(f"wrote cost {value or 'automatic'} but read back {found or 'automatic'}")

    def _keep_if_saved(self, entries: dict[str, Entry], name: str) -> None:
        """Forget an interface that is back at its baseline, unless a restart could bring our cost back."""
        entry, on_disk = entries.pop(name), self._router.saved_costs()
        saved = tuple(cost for cost in entry.saved if cost != entry.original)
        if on_disk is not None:
            saved = tuple(cost for cost in saved if cost == on_disk.get(name, {}).get(entry.address))
            if saved:
                text = f"the router's saved config holds our cost {saved[0]}; 'write memory' now would mend it"
                self._history.add_once("control", "saved", name, self._label + text)
        if saved:
            entries[name] = replace(entry, saved=saved)

    def _store_if_possible(self, state: JournalState) -> None:
        # What is on disk already errs on the safe side, and the loop flushes again at each poll.
        with suppress(StorageError):
            self.journal.store(state)


def _moved_baseline(name: str, entry: Entry, seen: RunningConfig, config: RunningConfig) -> int | None:
    """The new baseline, if the cost that our line hides has changed from `seen` to `config`."""
    if entry.original is not None:
        return None

    def hidden(one: RunningConfig) -> int | None:
        whole = one.costs.get(name, {}).get(WHOLE_INTERFACE) if entry.address != WHOLE_INTERFACE else None
        return whole or one.automatic.get(name)

    old, new = hidden(seen), hidden(config)
    if old and new:
        return new if new != old else None
    if seen.reference_bandwidth == config.reference_bandwidth:
        return None
    # ospf6d does not show bandwidths, so the cost is scaled. It serves only until our line is removed.
    old, new = (one.reference_bandwidth or _OSPF6_REFERENCE for one in (seen, config))
    return min(MAX_COST, max(1, round(entry.baseline * new / old)))


def restore_together(ledgers: Sequence[Ledger], text: str) -> list[str]:
    """One daemon's failure does not keep another's costs from going back."""
    restored: list[str] = []
    failures = []
    for ledger in ledgers:
        try:
            restored += ledger.restore_all(text)
        except TrimtabError as error:
            failures.append(str(error))
    if failures:
        raise TrimtabError("; ".join(failures))
    return sorted(set(restored))
