"""Status, metrics and the HTTP server."""
