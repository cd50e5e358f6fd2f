"""The only owner of a router's costs."""
