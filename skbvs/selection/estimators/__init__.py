"""The public selectors, and what each needs for its own kind of outcome."""
