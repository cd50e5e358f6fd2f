"""Weighted routes laid over those of OSPF, in the kernel."""
