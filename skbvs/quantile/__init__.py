"""Spike-and-slab quantile regression."""
