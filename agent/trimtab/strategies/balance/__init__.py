"""Changes costs as `predictive` does, and then sets uneven split ratios for the congestion that is left."""
