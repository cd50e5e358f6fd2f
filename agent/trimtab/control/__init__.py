"""The loop, the guard, and the record of whose cost is whose."""
