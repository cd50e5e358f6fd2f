"""Answers for an operator who plans: which failure overloads what, what to upgrade, and which costs to set."""
