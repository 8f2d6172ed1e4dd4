"""Likelihoods for classes, counts and censored times, which read every row."""
