"""Estimators that sample sets of features, and their parts."""
