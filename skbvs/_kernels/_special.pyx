"""Special functions for the kernels.

SciPy has them in `cython_special`, but changes the names under which it exports them.
A kernel that was built against one release would then fail to import on another.
"""

from libc.math cimport exp, fabs, log

import numpy as np
from scipy import special

cdef int MAX_TERMS = 500


cdef Mills fit_mills():
    z = MILLS_PIVOT * np.tan(np.linspace(0, np.pi / 2, 200, endpoint=False)) ** 2
    values = (z + MILLS_PIVOT) * np.sqrt(np.pi / 2) * special.erfcx(z / np.sqrt(2))
    x = (z - MILLS_PIVOT) / (z + MILLS_PIVOT)
    cdef Mills mills
    terms = np.polynomial.polynomial.polyfit(x, values, MILLS_TERMS - 1)
    for k, term in enumerate(terms):
        mills.c[k] = term
    return mills


cpdef double digamma(double x) noexcept nogil:
    """For x > 0: the recurrence up to 15, and then the asymptotic series."""
    cdef double total = 0
    while x < 15:
        total -= 1 / x
        x += 1
    cdef double u = 1 / (x * x)
    return total + log(x) - 0.5 / x - u * (
        1.0 / 12 - u * (1.0 / 120 - u * (1.0 / 252 - u * (1.0 / 240 - u / 132)))
    )


cpdef double student_tail_ratio(double z, double df, double log_density) noexcept nogil:
    """Student's probability beyond z >= 0, over the density there (Mills' ratio).

    That probability is I(df / (df + z^2); df / 2, 1 / 2) / 2. The factor before the
    continued fraction is the density times z / df, so nothing underflows far out.
    """
    cdef double square = z * z
    if square * (df + 2) > 3 * df:
        return z / df * beta_fraction(df / (df + square), df / 2, 0.5)
    return exp(-log_density) / 2 - z * beta_fraction(
        square / (df + square), 0.5, df / 2
    )


cdef double beta_fraction(double x, double a, double b) noexcept nogil:
    """I(x; a, b) a B(a, b) / (x^a (1 - x)^b), for x < (a + 1) / (a + b + 2).

    It is 1 / (1 + d1 / (1 + d2 / ...)), as in DLMF 8.17.22. Each convergent is a ratio
    of two terms of one recurrence, which are rescaled to keep the denominator at 1.
    """
    cdef double top = 0, bottom = 1, value = 1, term, scale
    cdef int k, m
    for k in range(1, MAX_TERMS):
        m = k // 2
        term = -(a + m) * (a + b + m) if k % 2 else m * (b - m)
        term *= x / ((a + k - 1) * (a + k))
        scale = 1 / (1 + term * bottom)
        top, value, bottom = value * scale, (value + term * top) * scale, scale
        if k % 2 and fabs(value - top / scale) < 1e-14 * fabs(value):
            break
    return value
