"""`predictive` opens the paths, and split ratios fine-tune them."""
