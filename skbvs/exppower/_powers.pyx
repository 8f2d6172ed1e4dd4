"""Weighted sums of powers of residuals, for many draws at once."""

from cython cimport floating
from libc.math cimport log

from skbvs._kernels._single cimport single_exp2, single_log2  # no-cython-lint


cdef extern from * nogil:
    """
    /* The sum of weight (|x - y| / unit)^p. The unit, at which no power overflows, is
     * the largest distance. Overwrites x. */
    #define POWER_SUM(name, real, integer, LOG, EXP)                                \\
    WIDE double name(                                                               \\
        real *__restrict x, const real *y, const real *weight, real p,              \\
        ptrdiff_t n, double *unit)                                                  \\
    {                                                                               \\
        integer most = 0, bits; /* Positive numbers rise with their bits. */        \\
        real largest;                                                               \\
        for (ptrdiff_t i = 0; i < n; i++) {                                         \\
            real distance = x[i] = (real) fabs(x[i] - y[i]) + (real) 1e-25;         \\
            memcpy(&bits, &distance, sizeof bits);                                  \\
            most = bits > most ? bits : most;                                       \\
        }                                                                           \\
        memcpy(&largest, &most, sizeof largest);                                    \\
        real inverse = 1 / largest;                                                 \\
        for (ptrdiff_t i = 0; i < n; i++) x[i] = LOG(x[i] * inverse);               \\
        for (ptrdiff_t i = 0; i < n; i++) x[i] = weight[i] * EXP(p * x[i]);         \\
        partial_sums sums = {0};                                                    \\
        EACH_ROW(n, ADD);                                                           \\
        *unit = 1 / (double) inverse;                                               \\
        return total(sums);                                                         \\
    }
    #define ADD(i, lane) sums[lane] += x[i]
    POWER_SUM(single_power_sum, float, int32_t, single_log2, single_exp2)
    POWER_SUM(double_power_sum, double, int64_t, vector_log, vector_exp)
    """
    double single_power_sum(
        float* x, const float* y, const float* w, float p, Py_ssize_t n, double* unit
    )
    double double_power_sum(
        double* x,
        const double* y,
        const double* w,
        double p,
        Py_ssize_t n,
        double* unit,
    )


def log_power_sums(
    floating[:, ::1] fitted,
    const floating[::1] y,
    const floating[::1] weight,
    floating shape,
    double[::1] out,
):
    """For each row, ``log(weight @ abs(fitted - y) ** shape)``. Overwrites `fitted`."""
    cdef Py_ssize_t i, n = fitted.shape[1]
    cdef double total, unit
    with nogil:
        for i in range(fitted.shape[0]):
            if floating is float:
                total = single_power_sum(
                    &fitted[i, 0], &y[0], &weight[0], shape, n, &unit
                )
            else:
                total = double_power_sum(
                    &fitted[i, 0], &y[0], &weight[0], shape, n, &unit
                )
            out[i] = log(total) + shape * log(unit)
