"""Whether users gained by a change: the account of their traffic, and the judgement of it."""
