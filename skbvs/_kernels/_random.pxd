# Random numbers from a NumPy generator, without the GIL.

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport log
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport (
    random_standard_exponential,
    random_standard_normal,
)


cdef inline bitgen_t* bit_generator(object generator) except NULL:
    """The caller keeps `generator` alive, and shares it with no other thread."""
    capsule = generator.bit_generator.capsule
    return <bitgen_t*> PyCapsule_GetPointer(capsule, "BitGenerator")


cdef inline double uniform(bitgen_t* rng) noexcept nogil:
    return rng.next_double(rng.state)


cdef inline int integer_below(bitgen_t* rng, int limit) noexcept nogil:
    return <int> (uniform(rng) * limit)


cdef inline int pick(bitgen_t* rng, const double* totals, int count) noexcept nogil:
    """One of `count` places, where place i has the weight totals[i + 1] - totals[i]."""
    cdef double value = totals[count] * uniform(rng)
    cdef int step, place = 0
    while count > 1:
        step = count // 2
        place += step * (totals[place + step] <= value)
        count -= step
    return place


cdef inline double normal(bitgen_t* rng) noexcept nogil:
    return random_standard_normal(rng)


cdef inline double exponential(bitgen_t* rng) noexcept nogil:
    return random_standard_exponential(rng)


cdef inline double logistic(bitgen_t* rng) noexcept nogil:
    cdef double u = max(uniform(rng), 1e-17)
    return log(u / (1 - u))


cdef inline bint accepts(bitgen_t* rng, double log_ratio) noexcept nogil:
    """The Metropolis rule. A ratio that is NaN is rejected."""
    return log_ratio >= 0 or exponential(rng) > -log_ratio
