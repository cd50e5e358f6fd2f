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
from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.errors import TrimtabError
from trimtab.lab.frr import LabRouter
from trimtab.lab.sandbox import log_tail
from trimtab.shipped import is_path

CONFIG_INSIDE = "/run/trimtab/trimtab.toml"  # the config's path as the router sees it
_STOP_TIMEOUT = 60  # seconds for an agent to restore its costs and exit, with room for a busy machine


class LabAgent:
    """The agent's process and files on one router. `key` is the secret that the lab's agents share."""

    def __init__(self, router: LabRouter, key: str) -> None:
        self.router = router
        self.folder = router.folder / "run/trimtab"
        self.log = router.folder / "agent.log"
        self.process: subprocess.Popen[bytes] | None = None
        self.folder.mkdir()
        (self.folder / "key").touch(0o600)
        (self.folder / "key").write_text(key)

    def configure(self, policy: str, config: Mapping[str, Any]) -> None:
        """Writes the config file. `policy` is a name or a file, and `config` overrides top-level keys."""
        if is_path(policy):
            (self.folder / "policy").mkdir(exist_ok=True)
            copy = Path(shutil.copy(policy, self.folder / "policy"))
            policy = f"policy/{copy.name}"
        whole = {
            "name": self.router.name,
            "policy": policy,
            "state_dir": "state",
            "peers": {"key_file": "key"},
            **config,
        }
        (self.folder / "trimtab.toml").write_text(as_toml(whole))

    def command(self, *words: str) -> list[str]:
        """The words of a trimtab command with this agent's config, to be run on its router."""
        return [sys.executable, "-m", "trimtab", *words, "--config", CONFIG_INSIDE]

    def start(self, *flags: str) -> None:
        self.process = self.router.spawn(self.command("run", *flags), self.log)

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        """Signals the agent, and returns its exit status."""
        assert self.process
        self.process.send_signal(how)
        return self.process.wait(_STOP_TIMEOUT)

    def status(self) -> Reply | None:
        """None while it is still starting."""
        if self.process and self.process.poll() is not None:
            raise TrimtabError(f"the agent on {self.router.name} has exited: {log_tail(self.log)}")
        return ask_agent(self.folder / "state", "status")

    def events(self) -> list[Event]:
        reply = ask_agent(self.folder / "state", "history") or {"events": []}
        return [Event(**event) for event in reply["events"]]


def as_toml(config: Mapping[str, Any]) -> str:
    """A config as TOML text, with each table written inline."""
    return "".join(f"{key} = {_toml(value)}\n" for key, value in config.items())


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)
