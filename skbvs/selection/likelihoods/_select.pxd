# A quantile, in time proportional to the number of values.


cdef inline double weighted_quantile(
    double* values, double* weights, int size, double level
) noexcept nogil:
    """By Hoare's method, which reorders both arrays."""
    cdef int low = 0, high = size - 1, i, j
    cdef double pivot, below, up_to, target = level * total_of(weights, 0, size)
    while low < high:
        pivot, i, j = values[(low + high) // 2], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                weights[i], weights[j] = weights[j], weights[i]
                i += 1
                j -= 1
        below = total_of(weights, low, j + 1)
        up_to = below + total_of(weights, j + 1, i)
        if target < below:
            high = j
        elif target >= up_to:
            low, target = i, target - up_to
        else:
            return pivot
    return values[high]


cdef inline double total_of(const double* weights, int start, int stop) noexcept nogil:
    cdef int i
    cdef double total = 0
    for i in range(start, stop):
        total += weights[i]
    return total
