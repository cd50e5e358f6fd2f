"""Like `copy`, but it needs only a shell on the host, and so serves OpenWrt too.

Takes `dest`, and `content` or `src`; `mode` and `group`; `validate`, a command that must accept the draft (%s)
before it takes the file's place; and `then`, a command to run afterwards. Honours check and diff mode.
"""

import hashlib
from pathlib import Path
from shlex import quote
from typing import Any

from ansible.plugins.action import ActionBase


class ActionModule(ActionBase):  # type: ignore[misc]
    _VALID_ARGS = frozenset(("dest", "content", "src", "mode", "group", "validate", "then"))

    def run(self, tmp: None = None, task_vars: dict[str, Any] | None = None) -> dict[str, Any]:
        result: dict[str, Any] = super().run(tmp, task_vars)
        args = self._task.args
        data = Path(args["src"]).read_bytes() if "src" in args else str(args["content"]).encode()
        dest, draft = quote(args["dest"]), quote(args["dest"] + ".new")
        if hashlib.sha256(data).hexdigest() in self._shell(f"sha256sum {dest}")["stdout"]:
            return {**result, "changed": False}
        if self._task.diff and "content" in args and not self._task.no_log:
            result["diff"] = {"before": self._shell(f"cat {dest}")["stdout"], "after": data.decode()}
        if self._task.check_mode:
            return {**result, "changed": True}
        script = f"""set -e
            trap {quote(f"rm -f {draft}")} EXIT
            (umask 022; mkdir -p {quote(str(Path(args["dest"]).parent))}; umask 077; cat >{draft})
            sha256sum {draft} | grep -q {hashlib.sha256(data).hexdigest()}
            chgrp {quote(args.get("group", "root"))} {draft}
            chmod {quote(args.get("mode", "0644"))} {draft}
            ({args.get("validate", "true").replace("%s", draft)})
            mv {draft} {dest}
            {args.get("then", "true")}"""
        done = self._shell(script, data)
        if done["rc"]:
            return {**result, "failed": True, "msg": (done["stderr"] or done["stdout"]).strip()}
        return {**result, "changed": True}

    def _shell(self, script: str, data: bytes = b"\n") -> dict[str, Any]:
        # Input keeps Ansible from asking for a terminal, which would mangle the bytes.
        done: dict[str, Any] = self._low_level_execute_command(script, in_data=data)
        return done
