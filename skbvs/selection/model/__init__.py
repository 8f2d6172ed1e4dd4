"""The specification that the parameters resolve to, and the result of a search."""
