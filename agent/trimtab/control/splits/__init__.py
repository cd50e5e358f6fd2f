"""Split ratios."""
