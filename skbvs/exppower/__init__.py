"""Objective Bayesian regression with exponential-power errors."""
