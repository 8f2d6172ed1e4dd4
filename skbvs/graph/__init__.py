"""Graphs of conditional dependence, from a quantile regression for each node."""
