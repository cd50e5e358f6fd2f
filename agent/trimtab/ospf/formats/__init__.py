"""A reader for each form of saved LSDB."""

import re

# What a terminal adds to a saved session: colours, the pager's prompt, and the backspaces that erase the prompt.
TERMINAL_NOISE = re.compile(r"\x1b\[[0-9;?]{0,20}[A-Za-z]|--More--|[\x00\x08]")
