"""Spike-and-slab quantile regression, and the graph that is built from it."""
