# Quantiles of a few values, in time proportional to their number.


cdef inline double select(double* values, int size, int rank) noexcept nogil:
    """The value of the given rank, by Hoare's method, which reorders the values."""
    cdef int low = 0, high = size - 1, i, j
    cdef double pivot
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i += 1
                j -= 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return values[rank]
