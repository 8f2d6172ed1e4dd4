"""Variable selection with two-piece errors."""
