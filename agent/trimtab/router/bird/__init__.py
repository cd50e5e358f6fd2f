"""BIRD 2 and 3, whose costs change only by loading a config."""
