"""From what the user brings to what is fitted, and the warnings about it."""
