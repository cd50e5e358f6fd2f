"""The link-state database: parsers, the graph, shortest paths and routes."""
