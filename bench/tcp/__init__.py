"""What users get under real TCP on real FRR, with every setting at its default."""
