"""A sidecar that makes stock FRR and Quagga route around congestion."""

__version__ = "0.1.0"
