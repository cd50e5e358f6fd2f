"""A seeded campaign of faults on real FRR under load."""
