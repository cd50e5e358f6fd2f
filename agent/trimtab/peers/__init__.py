"""Load reports between agents."""
