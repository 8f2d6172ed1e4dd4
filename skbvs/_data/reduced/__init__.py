"""Data that reach a fit as sums of products, and not as rows."""
