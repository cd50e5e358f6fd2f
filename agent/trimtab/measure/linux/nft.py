"""Runs nftables scripts."""

import os
import shutil
import subprocess

from trimtab.errors import printable

_TIMEOUT = 5  # seconds; chosen to be ample for a slow router, without letting a stuck nft stop the agent


def nft(script: str, *flags: str) -> str:
    """Runs `script` as one transaction, and returns what nft printed. Raises OSError."""
    program = shutil.which("nft", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")
    if not program:
        raise OSError("nft is not installed")
    try:
        done = subprocess.run(
            [program, *flags, "-f", "-"], input=script + "\n", capture_output=True, text=True, timeout=_TIMEOUT
        )
    except subprocess.TimeoutExpired:
        raise OSError("nft did not finish") from None
    if done.returncode:
        raise OSError(f"nft: {printable(done.stderr)}")
    return done.stdout
