"""Runs nftables scripts."""

import os
import shutil
import subprocess

from trimtab.errors import printable


def nft(script: str, *flags: str) -> str:
    """Raises OSError."""
    program = shutil.which("nft", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")
    if not program:
        raise OSError("nft is not installed")
    try:
        done = subprocess.run(
            [program, *flags, "-f", "-"], input=script + "\n", capture_output=True, text=True, timeout=5
        )
    except subprocess.TimeoutExpired:
        raise OSError("nft did not finish") from None
    if done.returncode:
        raise OSError(f"nft: {printable(done.stderr)}")
    return done.stdout
