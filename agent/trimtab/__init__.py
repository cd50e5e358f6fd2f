"""A sidecar that makes stock FRR, Quagga and BIRD route around congestion."""

__version__ = "0.1.0"
