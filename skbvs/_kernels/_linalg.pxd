# Small dense linear algebra. Matrices are row-major with `stride` doubles between
# rows; symmetric and triangular ones are read from their lower triangle.

from libc.math cimport log


cdef extern from "skbvs/_kernels/_vector.h" nogil:
    double dot "skbvs_dot" (const double* x, const double* y, Py_ssize_t n) noexcept
    void add_multiple "skbvs_add_multiple" (
        double* out, double factor, const double* x, Py_ssize_t n
    ) noexcept
    void multiply "skbvs_multiply" (
        double* out, const double* x, const double* y, Py_ssize_t n
    ) noexcept
    void column_products "skbvs_column_products" (
        double* out,
        const double* y,
        const double* X,
        const int* columns,
        Py_ssize_t size,
        Py_ssize_t n,
    ) noexcept
    void combine_rows "skbvs_combine_rows" (
        double* out,
        const double* matrix,
        const double* x,
        Py_ssize_t size,
        Py_ssize_t stride,
    ) noexcept
    void row_products "skbvs_row_products" (
        double* out,
        const double* matrix,
        const double* x,
        Py_ssize_t size,
        Py_ssize_t stride,
    ) noexcept
    void add_outer_product "skbvs_add_outer_product" (
        double* matrix,
        const double* x,
        const double* y,
        Py_ssize_t size,
        Py_ssize_t stride,
    ) noexcept
    void subtract_columns "skbvs_subtract_columns" (
        double* out,
        const double* start,
        const double* X,
        const int* columns,
        const double* factors,
        Py_ssize_t size,
        Py_ssize_t n,
    ) noexcept


cdef bint cholesky(double* matrix, int size, int stride) noexcept nogil
cdef void invert_factored(double* factor, int size, int stride) noexcept nogil

cdef void root_of_inverse(double* factor, int size, int stride) noexcept nogil
cdef void multiply_matrices(
    double* out,
    double* rows,
    int n_rows,
    int stride,
    double* square,
    int size,
    int square_stride,
    bint transpose,
) noexcept nogil
cdef void reflect_onto(
    double* square,
    int size,
    int square_stride,
    double* rows,
    int n_rows,
    int stride,
    double* small,
    double* work,
) noexcept nogil
cdef void add_row_products(
    double* out,
    int n_rows,
    int out_stride,
    double factor,
    double* rows,
    int size,
    int stride,
) noexcept nogil


cdef inline double short_dot(const double* x, const double* y, int n) noexcept nogil:
    """For a few entries, calling `dot` costs more than the sum."""
    if n > 24:
        return dot(x, y, n)
    cdef int i
    cdef double total = 0
    for i in range(n):
        total += x[i] * y[i]
    return total


cdef inline void solve_lower(
    double* factor, double* x, int size, int stride
) noexcept nogil:
    """Overwrite x with inv(L) x. At these sizes, calling BLAS costs more than this."""
    cdef int i, j
    cdef double total
    for i in range(size):
        total = x[i]
        for j in range(i):
            total -= factor[i * stride + j] * x[j]
        x[i] = total * (1 / factor[i * stride + i])


cdef inline void solve_upper(
    double* factor, double* x, int size, int stride
) noexcept nogil:
    """Overwrite x with inv(L') x."""
    cdef int i, j
    cdef double solved
    for i in range(size - 1, -1, -1):
        solved = x[i] = x[i] * (1 / factor[i * stride + i])
        for j in range(i):
            x[j] -= factor[i * stride + j] * solved


cdef inline void solve_factored(
    double* factor, double* x, int size, int stride
) noexcept nogil:
    """Overwrite x with inv(L L') x."""
    solve_lower(factor, x, size, stride)
    solve_upper(factor, x, size, stride)


cdef inline double sum_of_logs(
    const double* values, int size, int stride, double shift
) noexcept nogil:
    """Of the shifted values. They are multiplied for as long as none overflows."""
    cdef int i
    cdef double total = 0, product = 1, value
    for i in range(size):
        value = values[i * stride] + shift
        if not 1e-100 < value < 1e100:
            total += log(value)
            continue
        product *= value
        if not 1e-200 < product < 1e200:
            total += log(product)
            product = 1
    return total + log(product)


cdef inline double log_det_factored(
    const double* factor, int size, int stride
) noexcept nogil:
    """The log determinant of L L'."""
    return 2 * sum_of_logs(factor, size, stride + 1, 0)
