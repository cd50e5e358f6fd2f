"""Estimates demands from link loads, and forecasts a change before making it."""
