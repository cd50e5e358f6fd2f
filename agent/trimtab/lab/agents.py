"""A real `trimtab run` on a lab router."""

import json
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trimtab.control.history import Event
from trimtab.control.policy import shipped_policies
from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.errors import TrimtabError, printable
from trimtab.lab.frr import FrrRouter

CONFIG_INSIDE = "/run/trimtab/trimtab.toml"


class LabAgent:
    def __init__(self, router: FrrRouter, key: str) -> None:
        self.router = router
        self.folder = router.folder / "run/trimtab"
        self.log = router.folder / "agent.log"
        self.process: subprocess.Popen[bytes] | None = None
        self.folder.mkdir()
        (self.folder / "key").touch(0o600)
        (self.folder / "key").write_text(key)

    def configure(self, policy: str, config: Mapping[str, Any]) -> None:
        if policy not in shipped_policies():
            (self.folder / "policy").mkdir(exist_ok=True)
            policy = f"policy/{Path(shutil.copy(policy, self.folder / 'policy')).name}"
        whole = {
            "name": self.router.name,
            "policy": policy,
            "state_dir": "state",
            "peers": {"key_file": "key"},
            **config,
        }
        (self.folder / "trimtab.toml").write_text(as_toml(whole))

    def command(self, *words: str) -> list[str]:
        return [sys.executable, "-m", "trimtab", *words, "--config", CONFIG_INSIDE]

    def start(self, *flags: str) -> None:
        self.process = self.router.spawn(self.command("run", *flags), self.log)

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        assert self.process
        self.process.send_signal(how)
        return self.process.wait(60)

    def status(self) -> Reply | None:
        """None while it is still starting."""
        if self.process and self.process.poll() is not None:
            said = printable(self.log.read_text(errors="replace")[-300:], 300)
            raise TrimtabError(f"the agent on {self.router.name} has exited: {said}")
        return ask_agent(self.folder / "state", "status")

    def events(self) -> list[Event]:
        reply = ask_agent(self.folder / "state", "history") or {"events": []}
        return [Event(**event) for event in reply["events"]]


def as_toml(config: Mapping[str, Any]) -> str:
    return "".join(f"{key} = {_toml(value)}\n" for key, value in config.items())


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)
