"""The checks that a running agent repeats, since a router can change after `trimtab check` has passed it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from trimtab.control.agent import Agent
from trimtab.daemon import forwarding_checks as checks
from trimtab.daemon.numpy_probe import planner_findings
from trimtab.errors import RouterError
from trimtab.measure.firewall import Shell
from trimtab.measure.linux.flow_offload import is_offloading
from trimtab.router.finding import ADVICE, OK, Finding

# In seconds. Shorter times would notice a change sooner, and cost the router more.
_EVERY = 10.0
_OVER_SSH_EVERY = 600.0  # each inspection starts several programs on the router
_OVER_SSH_FIRST = 60.0  # so as not to slow a controller's start


class Inspection:
    """Repeats the checks, and keeps in `findings` those that are not ok. On a local router it starts no process."""

    def __init__(self, agent: Agent, *, is_local: bool, shell: Shell | None) -> None:
        self.findings: list[Finding] = []
        self._agent = agent
        self._is_local = is_local
        self._shell = shell
        self._kernel_findings: list[Finding] = []
        self._due = -math.inf
        self._shell_due = agent.clock.now() + _OVER_SSH_FIRST

    def update(self) -> None:
        """Call after each poll."""
        now = self._agent.clock.now()
        if self._agent.problem or now < self._due:
            return
        self._due = now + _EVERY
        self._inspect_kernel(now)
        known = {finding.check for finding in self.findings}
        self.findings = [
            finding for finding in (*self._kernel_findings, *self._agent_findings()) if finding.level != OK
        ]
        for finding in self.findings:
            if finding.check not in known and finding.level != ADVICE:
                self._agent.history.add_once("error", finding.check, None, finding.text)

    def _inspect_kernel(self, now: float) -> None:
        if self._is_local:
            self._kernel_findings = [checks.hashing(_local_sysctl)]
            if is_offloading():
                self._kernel_findings.append(checks.OFFLOAD_IS_ON)
        elif self._shell and now >= self._shell_due:
            self._shell_due = now + _OVER_SSH_EVERY
            with suppress(RouterError):  # the next poll reports a router that is out of reach
                self._kernel_findings = [
                    checks.hashing(partial(checks.sysctl_by, self._shell)),
                    checks.offload(self._shell),
                ]

    def _agent_findings(self) -> Iterator[Finding]:
        agent = self._agent
        if agent.watch.view:
            yield from checks.maximum_paths(agent.watch.view.config.maximum_paths)
            yield from checks.writable(agent.watch.view.config.refusal)
        yield from checks.firewall_state(agent.measurements.reading.firewall, agent.guard.limits.symmetry)
        for name in sorted(agent.watch.interfaces.keys() & agent.measurements.meter.gauges.keys()):
            yield from checks.queue(name, agent.measurements.meter.gauges[name].counters, agent.options.scope.capacity)
        if any(control.strategy.steers for control in agent.areas.values()):
            yield checks.steering(agent.split_control.overlay)
        yield from planner_findings(agent.options.policy)


def _local_sysctl(name: str) -> int | None:
    with suppress(OSError, ValueError):
        return int(Path("/proc/sys/net/ipv4", name).read_text(), 0)
    return None
