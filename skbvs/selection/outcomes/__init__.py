"""The selectors for classes, counts and censored times."""
