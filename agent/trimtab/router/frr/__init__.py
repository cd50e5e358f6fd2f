"""FRR and Quagga."""
