"""The algorithms. Each is a function of a snapshot and its own state: no clock, socket or file."""
