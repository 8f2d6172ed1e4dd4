"""The calls to BLAS and LAPACK.

They are not inline, as each module that saw LAPACK's declarations would take seconds
longer to translate.
"""

from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport dgemm, dsyrk
from scipy.linalg.cython_lapack cimport dgemqrt, dgeqrt, dpotrf, dpotri, dtrtri

# Up to this order, a call to LAPACK costs more than its arithmetic.
cdef int SMALL = 24


cdef bint cholesky(double* matrix, int size, int stride) noexcept nogil:
    """Overwrite the matrix with L, where L L' = matrix. False if there is no such L."""
    cdef int i, j, info = 0
    cdef double* row
    cdef double pivot
    if size > SMALL:
        dpotrf("U", &size, matrix, &stride, &info)
        return info == 0
    for j in range(size):
        row = matrix + j * stride
        pivot = row[j] - short_dot(row, row, j)
        if not pivot > 0:
            row[j] = pivot
            return False
        row[j] = sqrt(pivot)
        pivot = 1 / row[j]
        for i in range(j + 1, size):
            matrix[i * stride + j] -= short_dot(matrix + i * stride, row, j)
            matrix[i * stride + j] *= pivot
    return True


cdef void root_of_inverse(double* factor, int size, int stride) noexcept nogil:
    """Overwrite L with all of S = inv(L'), so that S S' = inv(L L')."""
    cdef int i, j, info = 0
    cdef double* row
    if size > SMALL:
        dtrtri("U", "N", &size, factor, &stride, &info)
        for i in range(size):
            row = factor + i * stride
            for j in range(i):
                factor[j * stride + i], row[j] = row[j], 0
        return
    for i in range(size):  # Row i of L is orthogonal to the rows of S before it.
        row = factor + i * stride
        row[i] = 1 / row[i]
        for j in range(i):
            factor[j * stride + i] = -row[i] * short_dot(
                row + j, factor + j * stride + j, i - j
            )
        for j in range(i):
            row[j] = 0


cdef void invert_factored(double* factor, int size, int stride) noexcept nogil:
    """Overwrite L with both triangles of inv(L L')."""
    cdef int i, j, info = 0
    if size:
        dpotri("U", &size, factor, &stride, &info)
    for i in range(size):
        for j in range(i):
            factor[j * stride + i] = factor[i * stride + j]


cdef void multiply_matrices(
    double* out,
    double* rows,
    int n_rows,
    int stride,
    double* square,
    int size,
    int square_stride,
    bint transpose,
) noexcept nogil:
    """out = rows @ square, or its transpose. The first two have the same stride."""
    cdef char form = b"T" if transpose else b"N"
    cdef double one = 1, zero = 0
    if size:
        dgemm(
            &form, "N", &size, &n_rows, &size, &one, square, &square_stride,
            rows, &stride, &zero, out, &stride,
        )


cdef void reflect_onto(
    double* square,
    int size,
    int square_stride,
    double* rows,
    int n_rows,
    int stride,
    double* small,
    double* work,
) noexcept nogil:
    """square @= Q, where Q is orthogonal and its first columns span the `rows`.

    Those are overwritten. `small` has room for n_rows^2, and `work` for n_rows size.
    """
    cdef int info = 0, step = min(n_rows, 32)
    dgeqrt(&size, &n_rows, &step, rows, &stride, small, &step, work, &info)
    dgemqrt(
        "L", "T", &size, &size, &n_rows, &step, rows, &stride, small, &step,
        square, &square_stride, work, &info,
    )


cdef void add_row_products(
    double* out,
    int n_rows,
    int out_stride,
    double factor,
    double* rows,
    int size,
    int stride,
) noexcept nogil:
    """out += factor * rows @ rows.T, in the lower triangle."""
    cdef double one = 1
    if size:
        dsyrk("U", "T", &n_rows, &size, &factor, rows, &stride, &one, out, &out_stride)
