"""A reader for each form of saved LSDB."""
