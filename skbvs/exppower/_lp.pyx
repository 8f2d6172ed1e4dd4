"""Least L_p regression on orthonormal columns, by damped Newton steps."""

cimport cython
from libc.math cimport fabs, log, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemv, dsyrk, sgemv

from skbvs._kernels._interrupt cimport Interrupt
from skbvs._kernels._linalg cimport (
    add_multiple,
    cholesky,
    dot,
    invert_factored,
    solve_factored,
)

import numpy as np


cdef extern from * nogil:
    """
    #include "skbvs/_kernels/_vector.h"

    /* Returns the sum of weight ((r^2 + blur) / largest)^(p / 2), and writes its two
     * derivatives in each residual r, over p. */
    WIDE double power_terms(
        double *__restrict slope, double *__restrict curvatures, const double *r,
        const double *weight, double p, double blur, double largest, ptrdiff_t n)
    {
        partial_sums sum = {0};
        double inverse = 1 / largest;
        for (ptrdiff_t i = 0; i < n; i++)
            slope[i] = p / 2 * vector_log((r[i] * r[i] + blur) * inverse);
        for (ptrdiff_t i = 0; i < n; i++)
            slope[i] = weight[i] * vector_exp(slope[i] < -300 ? -300 : slope[i]);
    #define STEP(i, lane)                                                    \\
        double scale = 1 / (r[i] * r[i] + blur), term = slope[i] * scale;    \\
        sum[lane] += slope[i];                                               \\
        slope[i] = term * r[i];                                              \\
        curvatures[i] = term * (1 + (p - 2) * r[i] * r[i] * scale)
        EACH_ROW(n, STEP);
    #undef STEP
        return total(sum);
    }
    """
    double power_terms(
        double* slope,
        double* curvatures,
        const double* residual,
        const double* weight,
        double shape,
        double blur,
        double largest,
        Py_ssize_t n,
    )

cdef int MAX_STEPS = 100
cdef int MAX_HALVINGS = 40
cdef int BLOCK = 256  # rows at a time, so that no weighted copy of the data is made
# On the squared length of a step, in posterior standard deviations.
cdef double TOLERANCE = 1e-3
# The smoothing at p = 1, in posterior standard deviations of a fitted value.
cdef double BLUR = 0.7
cdef int MANY_ROWS = 200  # for each column
# With that many, a Hessian is rescaled, and not made again, until the rows' shares in
# it have changed by this much in all, or its eigenvalues by about this much.
cdef double MOST_CHANGE = 0.1


@cython.final
cdef class LpRegression:
    """Minimises the energy, `exponent` times the log of the residuals' L_p norm.

    Below p = 2, |r| becomes sqrt(r^2 + smoothing^2): the kinks are blurred by about as
    much as the posterior blurs them, which gives the Hessian a meaning.

    The norm, and the sense in which Q is orthonormal, include the sample weights.
    Steps are found with any `single` copy of Q, which is read in half the time.
    """

    cdef const double[:, ::1] Q
    cdef const float[:, ::1] single  # Q again, if it is given
    cdef float[:, ::1] vectors  # what that multiplies, and the product
    cdef const double[::1] y
    cdef const double[::1] sample_weight
    cdef double n_samples
    cdef int n_rows
    cdef int size
    cdef double exponent
    cdef Interrupt interrupt
    cdef double smoothing
    cdef double[::1] residual
    cdef double[::1] trial
    cdef double[::1] change
    # Set by `energy`: its derivatives in each row's residual.
    cdef double[::1] slope
    cdef double[::1] curvatures
    cdef double[::1] gradient
    cdef double[::1] step
    cdef double[:, ::1] hessian
    cdef double[:, ::1] block
    cdef double[::1] coef  # at which `residual` is
    cdef double[::1] leverage
    # The last Hessian that was made, and its `curvatures`, both over its trace.
    cdef double[:, ::1] known_hessian
    cdef double[::1] known_curvatures

    def __init__(self, Q, y, sample_weight, double exponent, single=None):
        self.Q, self.y, self.exponent = Q, y, exponent
        self.sample_weight, self.n_samples = sample_weight, sample_weight.sum()
        self.n_rows, self.size = Q.shape
        self.single = single
        self.vectors = np.zeros((2, max(self.n_rows, self.size)), np.float32)
        self.interrupt = Interrupt()
        self.residual, self.trial, self.change, self.slope, self.curvatures = np.zeros(
            (5, self.n_rows)
        )
        self.gradient, self.step = np.zeros((2, self.size))
        self.hessian = np.zeros((self.size, self.size))
        self.block = np.zeros((BLOCK, self.size))
        self.coef = np.full(self.size, np.nan)
        self.leverage = np.einsum("ij,ij->i", Q, Q)
        self.known_hessian = np.zeros((self.size, self.size))
        self.known_curvatures = np.zeros(self.n_rows)

    def fit(self, double shape, start):
        """The coefficients, from a start near them."""
        cdef double[::1] coef = np.array(start)
        cdef int i
        cdef double spread = 0
        if not (self.size and np.array_equal(start, self.coef)):
            self.residual = np.subtract(self.y, np.dot(self.Q, start))
        with nogil:
            for i in range(self.n_rows):
                spread += self.sample_weight[i] * fabs(self.residual[i])
            spread /= self.n_samples
            self.smoothing = (
                BLUR * max(2 - shape, 0) * spread * sqrt(self.size / self.n_samples)
            )
            if self.size:
                self.descend(shape, &coef[0])
                if self.smoothing and self.n_samples > 2.0 * self.n_rows:
                    self.sharpen(shape, &coef[0])
        self.coef = coef
        return np.array(coef)

    def residuals(self):
        return np.array(self.residual)

    def curvature(self, double shape):
        """The lower triangle of the energy's Hessian, and how many rows it rests on."""
        with nogil:
            self.energy(shape, &self.residual[0])
            if self.size:
                self.fill_hessian()
        return np.array(self.hessian), self.effective_rows()

    cdef int descend(self, double shape, double* coef) except -1 nogil:
        cdef int i, iteration, n = self.n_rows
        cdef double value = self.energy(shape, &self.residual[0]), reached
        cdef double decrement, length, mean_curvature
        for iteration in range(MAX_STEPS):
            self.multiply(True, &self.slope[0], &self.gradient[0])
            memcpy(&self.step[0], &self.gradient[0], self.size * sizeof(double))
            if iteration < 3 and MANY_ROWS * self.size < min(self.effective_rows(), n):
                # So many rows make the Hessian nearly a multiple of the identity.
                mean_curvature = self.mean_curvature()
                for i in range(self.size):
                    self.step[i] /= mean_curvature
            else:
                self.factor_hessian()
                solve_factored(&self.hessian[0, 0], &self.step[0], self.size, self.size)
            decrement = dot(&self.step[0], &self.gradient[0], self.size)
            if not decrement > TOLERANCE:
                break

            # The step for the norm is longer than that for its p-th power.
            length = 1 / max(1 - (shape - 1) * decrement / self.exponent, 0.1)
            self.multiply(False, &self.step[0], &self.change[0])
            for _ in range(MAX_HALVINGS):
                for i in range(n):
                    self.trial[i] = self.residual[i] - length * self.change[i]
                reached = self.energy(shape, &self.trial[0])
                if reached < value - 0.1 * length * decrement:
                    break
                length /= 2
            else:
                break
            value = reached
            add_multiple(coef, length, &self.step[0], self.size)
            memcpy(&self.residual[0], &self.trial[0], n * sizeof(double))
        return 0

    cdef int sharpen(self, double shape, double* coef) except -1 nogil:
        """Lower the smoothing until it matches the posterior spread that it implies.

        The kink of a heavy row pins the fit to within 1 / weight, where as many
        distinct rows would leave it 1 / sqrt(weight).
        """
        cdef int i
        cdef double variance, implied
        for _ in range(MAX_HALVINGS):
            self.energy(shape, &self.residual[0])
            self.factor_hessian()
            invert_factored(&self.hessian[0, 0], self.size, self.size)
            variance = 0  # of a fitted value, on average
            for i in range(self.size):
                variance += self.hessian[i, i] / self.n_samples
            implied = BLUR * (2 - shape) * sqrt(variance)
            if not implied < self.smoothing / 2:
                break
            self.smoothing = implied
            self.descend(shape, coef)
        return 0

    cdef double energy(self, double shape, const double* residual) except? -1 nogil:
        """`curvatures` leaves out a term of rank one that vanishes at the minimum."""
        cdef int i
        cdef double blur = self.smoothing ** 2, largest = 0, total, term
        for i in range(self.n_rows):
            largest = max(largest, residual[i] ** 2 + blur)
        total = power_terms(  # Relative to the largest, no power overflows.
            &self.slope[0], &self.curvatures[0], residual, &self.sample_weight[0],
            shape,
            blur + 1e-30 * largest, largest, self.n_rows,
        )
        term = self.exponent / total
        for i in range(self.n_rows):
            self.slope[i] *= term
            self.curvatures[i] *= term
        self.interrupt.check((self.size + 100.0) * self.n_rows)
        return self.exponent * (log(total) / shape + log(largest) / 2)

    cdef double mean_curvature(self) noexcept nogil:
        cdef int i
        cdef double total = 0
        for i in range(self.n_rows):
            total += self.curvatures[i]
        return total / self.n_samples

    cdef int factor_hessian(self) except -1 nogil:
        cdef int i
        cdef double ridge = 1e-8 * self.mean_curvature()
        self.fill_hessian()
        for i in range(self.size):  # At large p, few rows have any weight.
            self.hessian[i, i] += ridge
        cholesky(&self.hessian[0, 0], self.size, self.size)
        return 0

    cdef double effective_rows(self) noexcept nogil:
        cdef int i
        cdef double total = 0, squares = 0
        for i in range(self.n_rows):
            total += self.curvatures[i]
            squares += self.curvatures[i] ** 2 / self.sample_weight[i]
        return total * total / squares

    cdef void multiply(self, bint transpose, double* x, double* out) noexcept nogil:
        """out = Q x, or Q' x."""
        cdef double one = 1, zero = 0
        cdef int step = 1
        cdef char mode = b"N" if transpose else b"T"
        if self.single is not None:
            self.multiply_single(transpose, x, out)
            return
        dgemv(
            &mode, &self.size, &self.n_rows, &one, <double*> &self.Q[0, 0], &self.size,
            x, &step, &zero, out, &step,
        )

    cdef void multiply_single(
        self, bint transpose, double* x, double* out
    ) noexcept nogil:
        cdef float one = 1, zero = 0
        cdef int i, step = 1
        cdef char mode = b"N" if transpose else b"T"
        for i in range(self.n_rows if transpose else self.size):
            self.vectors[0, i] = <float> x[i]
        sgemv(
            &mode, &self.size, &self.n_rows, &one, <float*> &self.single[0, 0],
            &self.size, &self.vectors[0, 0], &step, &zero, &self.vectors[1, 0], &step,
        )
        for i in range(self.size if transpose else self.n_rows):
            out[i] = self.vectors[1, i]

    cdef int fill_hessian(self) except -1 nogil:
        cdef int i, j
        cdef double trace = dot(&self.curvatures[0], &self.leverage[0], self.n_rows)
        if MANY_ROWS * self.size > self.n_rows or not trace > 0:
            return self.sum_hessian(self.curvatures, self.hessian)
        if self.has_changed(trace):
            for i in range(self.n_rows):
                self.known_curvatures[i] = self.curvatures[i] / trace
            self.sum_hessian(self.known_curvatures, self.known_hessian)
        for i in range(self.size):
            for j in range(i + 1):
                self.hessian[i, j] = trace * self.known_hessian[i, j]
        return 0

    cdef bint has_changed(self, double trace) noexcept nogil:
        """The squares show a change in the few rows that a rare column rests on."""
        cdef int i
        cdef double change, total = 0, squares = 0
        for i in range(self.n_rows):
            change = fabs(self.curvatures[i] / trace - self.known_curvatures[i])
            change *= self.leverage[i]
            total += change
            squares += change * change
        return max(total, self.size * sqrt(squares)) > MOST_CHANGE

    cdef int sum_hessian(
        self, double[::1] curvatures, double[:, ::1] out
    ) except -1 nogil:
        cdef int i, j, rows, start = 0
        cdef double one = 1, keep = 0, root
        while start < self.n_rows:
            rows = min(BLOCK, self.n_rows - start)
            for i in range(rows):
                root = sqrt(max(curvatures[start + i], 0))
                for j in range(self.size):
                    self.block[i, j] = root * self.Q[start + i, j]
            dsyrk(
                "U", "N", &self.size, &rows, &one, &self.block[0, 0], &self.size, &keep,
                &out[0, 0], &self.size,
            )
            keep = 1
            start += rows
            self.interrupt.check((rows + 0.0) * self.size * self.size)
        return 0
