"""A cost from available bandwidth, delay and loss, weighted for the traffic that is flowing."""
