"""A sidecar that makes stock FRR and Quagga route around congestion."""

from trimtab import renamed

__version__ = "0.1.0"

renamed.install()
