"""The examples on docs/api.md, for the tests that run them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/api.md").read_text()
BLOCKS = re.findall(r"^```(\w*)\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL)  # each block's language and text


def example_files():
    """The blocks whose first line is a comment with a file's name, by that name."""
    named = ((re.match(r"# (\w+\.\w+)\n", text), text) for _, text in BLOCKS)
    return {name[1]: text for name, text in named if name}
