"""Routers that are managed from afar, over SSH and SNMP."""
