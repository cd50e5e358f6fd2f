"""A fluid network with a virtual clock, for the agents' own loop to run on."""
