"""The words by which an operator tells trimtab about a link, in its interface's description."""

import re

OFF, NEVER, STANDBY, USE = TAGS = ("off", "never", "standby", "use")

# Any word straight after the colon is meant as a tag, even if it is mistyped. After a space, only a known one is.
_TAG = re.compile(rf"trimtab:(?:\s*({'|'.join(TAGS)})\b|([a-z][\w-]{{0,19}}))", re.IGNORECASE | re.ASCII)
_MOST_TAGS = len(TAGS)  # of one description; they must fit a report


def tags_in(description: str) -> tuple[str, ...]:
    found = {(known or unknown).lower() for known, unknown in _TAG.findall(description)}
    return (*(tag for tag in TAGS if tag in found), *sorted(found.difference(TAGS)))[:_MOST_TAGS]
