"""Interface counters, turned into smoothed loads."""
