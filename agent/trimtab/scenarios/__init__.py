"""Small networks with traffic, described in TOML."""
