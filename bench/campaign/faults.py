"""Each fault begins with the link hot at its baseline and the agent paused. It mends whatever it broke."""

import os
import re
import signal
from collections.abc import Callable
from functools import partial

from bench.campaign.island import BASELINE, RAISED, Island, require
from bench.campaign.victim import STEPS
from trimtab.lab.frr import LabRouter
from trimtab.lab.sandbox import run
from trimtab.scenarios.addressing import router_id

_YEAR = 365 * 86400


def _recovers(island: Island) -> None:
    """A new agent is at the operator's cost before it does anything else."""
    was = island.cost()
    island.start()
    if was != BASELINE:
        island.wait(island.changes, "the recovery")
        require(
            island.changes()[0][2:].count(BASELINE) == 1 and island.changes()[0].reason == "recovery",
            "it recovers first",
        )


def die_raising(step: str, island: Island) -> None:
    island.ask("resume")
    (island.agent.folder / "die").write_text(step)
    island.wait(lambda: island.agent.process and island.agent.process.poll(), "the agent to die")
    _recovers(island)


def die_restoring(island: Island) -> None:
    island.await_relief()
    (island.agent.folder / "die").write_text(island.chance.choice(STEPS[2:]))
    require(island.agent.stop() == -signal.SIGKILL, "it died as asked")
    _recovers(island)


def frozen_agent(island: Island) -> None:
    island.await_relief()
    os.kill(island.pid, signal.SIGSTOP)
    island.pause_for(2, 5)
    os.kill(island.pid, signal.SIGCONT)


def daemon_restart(island: Island) -> None:
    island.await_relief()
    before = len(island.agent.events())
    if island.bird:
        island.bird.restart(signal.SIGKILL)
    else:
        island.frr.restart_ospfd()
    island.wait(lambda: any(e.reason == "restart" for e in island.agent.events()[before:]), "the restart to be noticed")
    require(all(event.kind != "override" for event in island.agent.events()[before:]), "a restart is no override")


def zebra_restart(island: Island) -> None:
    island.await_relief()
    island.frr.kill_daemon("zebra")
    island.pause_for(0, 2)
    island.frr.start_daemon("zebra")
    island.pause_for(2, 3)
    # ospfd does not hand a new zebra its routes, which is why watchfrr restarts them together.
    island.frr.restart_ospfd()
    island.pause_for(1, 1)


def _reload(island: Island, file: str) -> None:
    island.d.run("/usr/lib/frr/frr-reload.py", "--reload", "--stdout", file)


def _require_no_override(island: Island, since: int) -> None:
    require(all(event.kind != "override" for event in island.agent.events()[since:]), "a reload is no override")


def frr_reload(island: Island) -> None:
    island.await_relief()
    (island.d.folder / "run/wanted.conf").write_text(island.originals[0].partition("configuration:\n")[2])
    before = len(island.agent.events())
    _reload(island, "/run/wanted.conf")
    island.d.saved_config.write_text(island.saved)  # it saves, too
    island.wait(lambda: any(e.reason == "reloaded" for e in island.agent.events()[before:]), "the reload to be noticed")
    _require_no_override(island, before)


def saved_then_reload(island: Island) -> None:
    island.await_relief()
    island.frr.vtysh("write memory")
    island.hold_at_baseline()
    before = len(island.agent.events())
    if island.chance.random() < 0.5:
        island.d.run("vtysh", "-b")
    else:
        _reload(island, "/etc/frr/frr.conf")
    island.await_cost(BASELINE)
    island.d.saved_config.write_text(island.saved)
    _require_no_override(island, before)


def saved_then_restart(island: Island) -> None:
    island.await_relief()
    island.frr.vtysh("write memory")
    if island.chance.random() < 0.5:
        island.hold_at_baseline()
    before = len(island.changes())
    island.frr.restart_ospfd()
    island.wait(lambda: [event for event in island.changes()[before:] if event.reason == "recovery"], "the recovery")
    island.d.saved_config.write_text(island.saved)


def plain_configure(island: Island) -> None:
    island.await_relief()
    before = len(island.agent.events())
    island.edit("^", "")
    island.wait(lambda: any(e.reason == "reloaded" for e in island.agent.events()[before:]), "the reload to be noticed")
    _require_no_override(island, before)


def unapplied_edit(island: Island) -> None:
    assert island.bird
    island.await_relief()
    island.d.saved_config.write_text(island.saved + "protocol static unwanted { ipv4; }")
    island.kill()
    _recovers(island)
    island.wait(lambda: island.row().get("reason_code") == "unwritable", "it to say why it does nothing")
    require("unwanted" not in island.bird.birdc("show protocols"), "an edit that is only saved is never loaded")
    island.d.saved_config.write_text(island.saved)


def operator_edits(island: Island) -> None:
    island.ask("resume")
    if island.chance.random() < 0.7:
        island.await_cost(RAISED)
    island.set_cost(15)
    island.wait(lambda: island.row().get("state") == "override", "the override")
    island.pause_for(1, 2)
    require((island.cost(), island.row()["baseline"]) == (15, 15), "the operator wins")
    island.hold_at_baseline()
    require(island.cost() == 15, "the operator's new cost is the one that comes back")
    island.set_cost(BASELINE)
    island.wait(lambda: island.row().get("baseline") == BASELINE, "the baseline")


def link_flaps(island: Island) -> None:
    island.ask("resume")
    island.pause_for(0, 6)
    router, far = island.chance.sample(island.routers, 2)
    for state in ("down", "up") * island.chance.randint(1, 3):
        router.run("ip", "link", "set", f"to-{far.name}", state)
        island.pause_for(0.1, 1)
    island.pause_for(4, 5)


def new_router_id(island: Island) -> None:
    island.await_relief()
    usual = router_id(island.lab.scenario, island.d.name)
    for name in (usual.replace("10.255", "10.254"), usual):
        island.set_router_id(name)
        island.wait(partial(_is_heard_as, island, name), "its peers")


def _is_heard_as(island: Island, name: str) -> bool:
    status = island.ask("status")
    return bool(status["router_id"] == name and status["areas"][0]["reporting"] == 3)


def renamed_interface(island: Island) -> None:
    island.await_relief()
    for old, new in ((island.link, "renamed"), ("renamed", island.link)):
        island.d.run("sh", "-c", f"ip link set {old} down && ip link set {old} name {new} && ip link set {new} up")
        if new != island.link:
            island.await_cost(BASELINE)  # under its old name, in the config


def _drop_reports(router: LabRouter, rule: str) -> None:
    router.run(
        "nft", f"table ip cut {{ chain cut {{ type filter hook input priority 0; udp dport 9734 {rule} drop; }}; }}"
    )


def lost_reports(island: Island) -> None:
    for router in island.routers:
        _drop_reports(router, "numgen random mod 2 == 0")
    island.ask("resume")
    island.pause_for(4, 7)
    for router in island.routers:
        router.run("nft", "delete table ip cut")


def partition(island: Island) -> None:
    _drop_reports(island.d, "")
    island.wait(lambda: island.ask("status")["areas"][0]["reporting"] == 1, "the reports to lapse")
    island.ask("resume")
    lacking = ("unknown", "needs-capacity", "no-planner", "locked")
    island.wait(lambda: island.row().get("reason_code") in lacking, "it to say what it lacks")
    island.pause_for(1, 2)
    require(island.cost() == BASELINE, "an unknown link is not an idle link")
    island.d.run("nft", "delete table ip cut")


def two_planners(island: Island) -> None:
    """E stops hearing D and so plans as well, while D still hears E."""
    addresses = re.findall(r"inet (10[\d.]+)", island.d.run("ip", "-4", "address"))
    _drop_reports(island.e, f"ip saddr {{ {', '.join(set(addresses))} }}")
    island.ask("resume")
    island.pause_for(6, 9)
    island.e.run("nft", "delete table ip cut")


def clock_step(island: Island) -> None:
    island.ask("resume")
    (island.agent.folder / "clock").write_text(str(island.chance.choice((-50 * _YEAR, -3600, 3600, 20 * _YEAR))))
    island.await_relief()
    require(island.row()["utilization"] < 1.5, "no false load")
    (island.agent.folder / "clock").unlink()


def _without_disk(island: Island, spoil: list[str], mend: list[str]) -> None:
    """No journal, no change; but a cost can always go back."""
    island.await_relief()
    run(spoil)
    island.hold_at_baseline()
    require(island.cost() == BASELINE, "a cost goes back even with no disk")
    run(mend)
    island.pause_for(1, 1)  # for the journal to catch up
    run(spoil)
    island.ask("resume")
    island.wait(lambda: island.row().get("reason_code") == "error", "it to say why it does nothing")
    island.pause_for(1, 2)
    require(island.cost() == BASELINE, "no journal, no write")
    run(mend)


def full_disk(island: Island) -> None:
    limit = ["prlimit", "--pid", str(island.pid)]
    _without_disk(island, [*limit, "--fsize=0:"], [*limit, "--fsize=unlimited:"])


def read_only_disk(island: Island) -> None:
    inside, state = ["nsenter", "-t", str(island.pid), "-m"], "/run/trimtab/state"
    _without_disk(island, [*inside, "mount", "--bind", "-o", "ro", state, state], [*inside, "umount", "-l", state])


def damaged_state(island: Island) -> None:
    island.await_relief()
    island.kill()
    file = island.state / island.chance.choice(("journal.json", "journal.json", "journal.spare", "history.jsonl"))
    data = file.read_bytes()
    file.write_bytes(
        island.chance.choice((b"", data[: len(data) // 2], bytes(len(data)), island.chance.randbytes(200)))
    )
    _recovers(island)


def missing_journal(island: Island) -> None:
    island.await_relief()
    island.kill()
    (island.state / "journal.json").unlink()
    _recovers(island)


ONLY_FRR = {
    "zebra restart": zebra_restart,
    "frr-reload": frr_reload,
    "write memory, then a restart": saved_then_restart,
    "write memory, then a reload": saved_then_reload,
}
ONLY_BIRD = {"birdc configure": plain_configure, "edit that is not applied": unapplied_edit}
FAULTS: dict[str, Callable[[Island], None]] = {
    **{f"kill -9 {step}": partial(die_raising, step) for step in STEPS},
    "kill -9 while restoring": die_restoring,
    "frozen agent": frozen_agent,
    "daemon restart": daemon_restart,
    **ONLY_FRR,
    **ONLY_BIRD,
    "operator edits during a change": operator_edits,
    "link flaps": link_flaps,
    "changed router id": new_router_id,
    "renamed interface": renamed_interface,
    "lost reports": lost_reports,
    "partitioned reports": partition,
    "two planners": two_planners,
    "clock step": clock_step,
    "full disk": full_disk,
    "read-only disk": read_only_disk,
    "damaged state file": damaged_state,
    "missing journal": missing_journal,
}
