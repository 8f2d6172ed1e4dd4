# The parts of the prior that the shifts and the spreads have in common.


cdef inline double size_odds(double n_edges, double n_possible) noexcept nogil:
    """Return the odds of one more edge, under a uniform prior on their number.

    Without the cap, an edge could be there only because most others are.
    """
    return min((n_edges + 1) / (n_possible - n_edges), 1)


cdef inline double other_width(double width, long long n_tries) noexcept nogil:
    """Propose another multiple of the slab's least variance, among 1, 2, 4 and 8.

    Even tries exchange 1 with 2 and 4 with 8, and odd tries exchange 2 with 4. Each is
    its own reverse, and three can cross the whole range.
    """
    if n_tries % 2:
        return 4 if width == 2 else 2 if width == 4 else width
    return 2 * width if width == 1 or width == 4 else width / 2
