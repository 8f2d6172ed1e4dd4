"""The graph of `method="joint"`: one posterior over all the edges."""
