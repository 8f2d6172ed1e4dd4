"""The calls to LAPACK.

They are not inline, as each module that saw LAPACK's declarations would take seconds
longer to translate.
"""

from scipy.linalg.cython_lapack cimport dpotrf, dpotri, dtrtri


cdef bint cholesky(double* matrix, int size, int stride) noexcept nogil:
    """Overwrite the matrix with L, where L L' = matrix. False if there is no such L."""
    cdef int info = 0
    if size:
        dpotrf("U", &size, matrix, &stride, &info)
    return info == 0


cdef void root_of_inverse(double* factor, int size, int stride) noexcept nogil:
    """Overwrite L with all of S = inv(L'), so that S S' = inv(L L')."""
    cdef int i, j, info = 0
    if size:
        dtrtri("U", "N", &size, factor, &stride, &info)
    for i in range(size):
        for j in range(i):
            factor[j * stride + i], factor[i * stride + j] = factor[i * stride + j], 0


cdef void invert_factored(double* factor, int size, int stride) noexcept nogil:
    """Overwrite L with both triangles of inv(L L')."""
    cdef int i, j, info = 0
    if size:
        dpotri("U", &size, factor, &stride, &info)
    for i in range(size):
        for j in range(i):
            factor[j * stride + i] = factor[i * stride + j]
