"""Keeps a numpy that was built for a newer processor from killing the process, which no exception handler could."""

import os
import re
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec

from trimtab.control.policy import Policy
from trimtab.errors import printable
from trimtab.router.finding import WARNING, Finding

_X86_64_V2 = {"cx16", "lahf_lm", "popcnt", "pni", "ssse3", "sse4_1", "sse4_2"}  # as /proc/cpuinfo names them
_TRIAL = "import numpy; numpy.linalg.solve(numpy.eye(8) @ numpy.eye(8), numpy.ones(8))"
_TRIAL_TIMEOUT = 60  # seconds; a small router is slow to import numpy
_CPUINFO_HEAD = 8192  # characters; the first processor's flags are within these
_FIX = (
    "give a virtual machine the host's processor type, or install a numpy built for this one (pip install 'numpy<2.4')"
)

_fault: str | None = None


def hide_unusable_numpy(*, always_try: bool = False) -> str | None:
    """Tries numpy in another process. If it fails there, it counts as not installed from now on, and this says why.

    Unless `always_try` is set, the trial is skipped on a processor that has every feature that numpy's wheels need.
    """
    global _fault
    if "numpy" not in sys.modules and find_spec("numpy") and (always_try or not _is_x86_64_v2()):
        _fault = _try_numpy()
        if _fault:
            sys.modules["numpy"] = None  # type: ignore[assignment]
    return _fault


def planner_findings(policy: Policy) -> Iterator[Finding]:
    """A warning if the policy plans and `hide_unusable_numpy` has found a fault."""
    if _fault and getattr(policy.parameters, "plan", False):
        yield Finding("planner", WARNING, f"this agent cannot plan, and leaves that to another: {_fault}", _FIX)


def _is_x86_64_v2() -> bool:
    with suppress(OSError), open("/proc/cpuinfo") as file:
        flags = re.search(r"^flags\s*:(.*)", file.read(_CPUINFO_HEAD), re.MULTILINE)
        return bool(flags and _X86_64_V2.issubset(flags[1].split()))
    return False


def _try_numpy() -> str | None:
    """Why numpy fails in a child process; None if it works."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _TRIAL], env=environment, capture_output=True, timeout=_TRIAL_TIMEOUT
        )
    except (OSError, subprocess.TimeoutExpired):
        return None  # a trial that could not run or finish does not show that numpy is broken
    if done.returncode == -signal.SIGILL:
        return "numpy dies of an illegal instruction, since it was built for a newer processor than this one"
    if done.returncode < 0:
        return f"numpy dies of signal {-done.returncode}"
    if done.returncode:
        last_line = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        return f"numpy cannot be imported ({printable(last_line)})"
    return None
