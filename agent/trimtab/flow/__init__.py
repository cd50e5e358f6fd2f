"""Traffic on shortest paths, as numpy arrays. The simulator and the forecast both stand on it."""
