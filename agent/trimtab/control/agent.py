"""The loop, with the commands that an operator can give it."""

from trimtab.control.change.approval import Approvals
from trimtab.control.loop import Loop
from trimtab.control.options import Options
from trimtab.control.recording import Recording
from trimtab.errors import TrimtabError
from trimtab.peers.report import RETRY
from trimtab.strategies.base import Decision


class Agent(Loop):
    """Manages one router. Not thread-safe."""

    def pause(self, paused: bool) -> None:
        if paused:
            self.split_control.withdraw("the agent is paused")
        self.costs.pause(paused)
        self.history.add("control", "pause" if paused else "resume", None, "asked for by the operator")

    def restore(self, text: str) -> list[str]:
        """Put every baseline back now, and return the interfaces that needed it."""
        self.split_control.withdraw(text)
        for control in self.areas.values():
            control.change.cancel(self.clock.now())
        return self.costs.restore(text)

    def retry(self) -> list[str]:
        """Lift the guard's pauses and stop avoiding paths. Returns the interfaces that were held back by either."""
        now = self.clock.now()
        self.costs.load(now)
        lifted = self.guard.forget_failures(now)
        self.history.add("control", RETRY, None, "asked for by the operator")
        self.costs.save(now)
        return lifted

    def reconfigure(self, options: Options) -> None:
        """The new options hold even if the router cannot be reached; its costs then go back when it can."""
        old, new = self.options.policy, options.policy
        if new.parameters != old.parameters:
            self.split_control.withdraw("the policy has changed")
        if new.strategy != old.strategy or (options.dry_run and not self.options.dry_run):
            try:
                self.restore("the new configuration would not look after it")
            except TrimtabError as error:
                self.history.error("write", error)
        self.options = options
        if not options.approval:
            self.approvals = Approvals()
        self.learned.file.read_only = self.capacities.store.file.read_only = options.dry_run
        self.capacities.radios.configure(options.radios)
        self.guard.limits = new.guard
        self.costs.reconfigure(is_dry_run=options.dry_run)
        self.measurements.meter.smoothing = new.measure
        self.watch.rescope(options.scope)
        if (new.strategy, new.parameters) != (old.strategy, old.parameters):
            self._renew_strategies()

    def start_recording(self) -> None:
        """The strategies start afresh, as they will in a replay."""
        self._renew_strategies()
        self.recording = Recording()
        for control in self.areas.values():
            self.recording.tap(control.strategy)

    def stop_recording(self) -> None:
        if self.recording:
            self.recording.is_broken = True
            self.recording = None

    def show_whole_area(self) -> None:
        """Have the reports of every router fetched, for a while. Another thread may call this."""
        self.visits.want(self.clock.now())
        for control in list(self.areas.values()):
            control.subscriptions.show_whole_area()

    def _renew_strategies(self) -> None:
        for area_id, control in self.areas.items():
            control.strategy, control.decision = self._new_strategy(area_id), Decision()
