"""One OSPF daemon: reading it, and writing its costs."""
