"""Priors on slopes, and on sets of features."""
