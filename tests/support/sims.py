from dataclasses import replace

from tests.support.labs import scenario
from trimtab import settings
from trimtab.config import parse_overrides
from trimtab.control.policy import load_policy
from trimtab.peers import codec
from trimtab.scenarios.model import Conditions, load_scenario
from trimtab.sim.demands import scenario_series
from trimtab.sim.radios import scenario_rates
from trimtab.sim.simulation import Experiment, Simulation
from trimtab.sim.topology import from_scenario, interface_name

TRIANGLE = [("DE", 10, 10), ("DI", 10, 10), ("IE", 10, 10)]
# A small raise of D's link to E moves only the traffic for F.
SMALL_SHARE = [("DE", 10, 10), ("EF", 10, 100), ("DI", 10, 10), ("IF", 12, 10)]


def traffic(ends, megabits, **timing):
    return {"from": ends[0], "to": ends[1], "rate": f"{megabits}Mbit", **timing}


def web(ends, megabits, **more):
    return traffic(ends, megabits, kind="web", **more)


def wide(links):
    """At the 20 Mbit/s on which web traffic was measured."""
    return [(ends, cost, 20) for ends, cost, _ in links]


class Sim(Simulation):
    """A simulation that a test can step, prod and question by the scenario's own names."""

    def __init__(self, links, flows=None, policy="predictive", tune=(), seed=0, setup=None, **conditions):
        if isinstance(links, str):
            model = replace(load_scenario(links), **(setup or {}))
        else:
            model = scenario(links, traffic=flows, **(setup or {}))
        conditions = settings.build(Conditions, conditions, "test", base=model.simulation)
        experiment = Experiment(from_scenario(model), scenario_series(model), conditions, seed, scenario_rates(model))
        tuned = load_policy(policy).tuned({"guard": model.guard}, "scenario").tuned(parse_overrides(tune), "test")
        super().__init__(experiment, tuned)

    def wait(self, seconds):
        end = self.clock.now() + seconds
        while self.clock.now() < end:
            self.step()
        return self

    def until(self, condition, seconds=200):
        end = self.clock.now() + seconds
        while not condition():
            assert self.clock.now() < end, self.outcome.changes
            self.step()

    def agent(self, router):
        return self.agents[self.world.topology.router(router)]

    def kill(self, router):
        return self.agents.pop(self.world.topology.router(router))

    def restart(self, router, *, cleanly=True):
        """A new agent, with the old one's journal."""
        old, number = self.agent(router), self.world.topology.router(router)
        if cleanly:
            old.restore("the agent is stopping")
        self.agents[number] = self._agent(number, old.options.policy, True, True)
        self.agents[number].costs.ledger.journal = old.costs.ledger.journal
        if old.costs.dual_stack:
            self.agents[number].costs.dual_stack.ledger.journal = old.costs.dual_stack.ledger.journal

    def alter_reports(self, router, change):
        """That router's reports are changed, and then pass through the real codec."""
        peers = self.agent(router).peers
        send = peers.send
        peers.send = lambda reports, now: send([codec.decode(codec.encode(change(r))) for r in reports], now)

    def control(self, router):
        return self.agent(router).areas["0.0.0.0"]

    def events(self, router, kind):
        return [event for event in self.agent(router).history.events if event.kind == kind]

    def port(self, label):
        return self.world.topology.port(label)

    @property
    def reasons(self):
        return [change.reason for change in self.outcome.changes]

    def reconfigure(self, router, **options):
        self.agent(router).reconfigure(replace(self.agent(router).options, **options))

    def name(self, label):
        return interface_name(self.world.topology.port(label))

    def cost(self, label):
        return self.world.costs[self.world.topology.port(label)]

    def set_cost(self, label, cost):
        self.world.costs[self.world.topology.port(label)] = cost

    def note(self, label):
        notes = {
            k: n for control in self.agent(label.partition(":")[0]).areas.values() for k, n in control.notes.items()
        }
        return notes.get(self.name(label))

    @property
    def busiest(self):
        return self.outcome.moments[-1].busiest

    @property
    def written(self):
        return [(change.link, change.cost, change.reason) for change in self.outcome.changes]
