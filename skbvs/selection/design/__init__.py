"""X as the kernels see it."""
