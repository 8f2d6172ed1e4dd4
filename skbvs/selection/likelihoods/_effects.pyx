"""Random effects, in coordinates in which they follow the slopes.

A term adds Z u to the linear predictor, where u is normal with the deviation t. The
sampler holds neither u nor u / t, but innovations z, with

    u / t = t c k^2 (Z'r + a) + k z,    k^2 = 1 / (1 + t^2 c |Z_j|^2).

r is the residual of the slopes. If the rows were normal with the precision c, z would
be standard normal whatever the slopes and t are, so a move that keeps z is as good as
one with u integrated out. For other rows that holds roughly, given good `anchors` a.
Any c and a leave the posterior as it is, even c = 0. doc/methods/sampler.md has the
details.
"""

cimport cython
from libc.math cimport INFINITY, log, sqrt
from libc.string cimport memcmp, memcpy, memset

from skbvs._kernels._linalg cimport (
    add_multiple,
    column_products,
    dot,
    subtract_columns,
)

import numpy as np

from skbvs._kernels.arrays import aligned_zeros


@cython.final
cdef class Effects:
    """Those of one `RandomTerm`. Its `values` are u / t."""

    def __init__(self, term, rows, Meter meter, innovations, gradient):
        self.meter, self.ones, self.length = meter, rows.ones, len(rows.ones)
        self.sizes, self.anchors, self.count = term.sizes, term.anchors, len(term.sizes)
        self.precision = term.precision if term.follows else 0
        self.presence, self.power, self.max_share, self.damping = term.prior
        self.dense = term.codes is None
        if self.dense:
            self.Z, self.codes = term.Z, np.arange(self.count, dtype=np.intc)
        else:
            self.codes = term.codes
        self.innovations, self.gradient = innovations, gradient
        cdef double[:, ::1] by_effect = aligned_zeros(6, self.count)
        self.shrinkages, self.values = by_effect[0], by_effect[1]
        self.held = by_effect[5]
        self.slopes, self.sums, self.work = by_effect[2], by_effect[3], by_effect[4]
        self.seen, self.held_rows = aligned_zeros(2, self.length)

    cdef void set_scale(self, double scale) noexcept nogil:
        cdef double ratio = scale * scale * self.precision, product = 1
        cdef int j
        self.scale, self.log_shrinkages = scale, 0
        for j in range(self.count):
            self.shrinkages[j] = 1 / sqrt(1 + ratio * self.sizes[j])
            product *= self.shrinkages[j]
            if j % 8 == 7 or j == self.count - 1:  # few logarithms, no underflow
                self.log_shrinkages += log(product)
                product = 1
        self.meter.work += 8.0 * self.count

    cdef void keep_values(self) noexcept nogil:
        """Take the innovations that give `values`, at the residual last read."""
        cdef double k, factor = self.scale * self.precision
        cdef int j
        for j in range(self.count):
            k = self.shrinkages[j]
            self.innovations[j] = (
                self.values[j] / k - factor * k * (self.sums[j] + self.anchors[j])
            )

    cdef double log_scale_prior(self, double scale, double unit) noexcept nogil:
        """Of its logarithm, or of its being zero."""
        if not scale:
            return log(1 - self.presence)
        cdef double rest = unit / (scale * scale + unit)
        cdef double part = scale * scale / (scale * scale + unit) / self.max_share
        if part > 1:
            return -INFINITY
        return (
            log(2 * self.presence * self.power) + self.power * log(part)
            + (1 + self.damping) * log(rest)
        )

    cdef void gather(self, double* out, const double* rows) noexcept nogil:
        """Write Z' times a vector over the rows."""
        cdef int i
        if self.dense:
            self.meter.work += self.count * (self.length / 2.0)
            column_products(
                out, rows, &self.Z[0, 0], &self.codes[0], self.count, self.length
            )
            return
        self.meter.work += 3.0 * self.length
        memset(out, 0, self.count * sizeof(double))
        for i in range(self.codes.shape[0]):
            out[self.codes[i]] += self.ones[i] * rows[i]

    cdef void subtract(
        self, double* rows, const double* values, double factor
    ) noexcept nogil:
        """Take Z times the values, times a factor, from a vector over the rows."""
        cdef int i
        for i in range(self.count):
            self.work[i] = factor * values[i]
        if self.dense:
            self.meter.work += self.count * (self.length / 2.0)
            subtract_columns(
                rows, rows, &self.Z[0, 0], &self.codes[0], &self.work[0], self.count,
                self.length,
            )
            return
        self.meter.work += 3.0 * self.length
        for i in range(self.codes.shape[0]):
            rows[i] -= self.ones[i] * self.work[self.codes[i]]

    cdef void read(self, const double* centered) noexcept nogil:
        """Find the `sums` of a residual, unless they are known or not needed."""
        cdef size_t size = self.length * sizeof(double)
        if self.scale * self.precision and memcmp(&self.seen[0], centered, size):
            memcpy(&self.seen[0], centered, size)
            self.gather(&self.sums[0], centered)

    cdef double absorb(self, double* residual, const double* centered) noexcept nogil:
        """Take the effects from it. Returns their log density, as that of z."""
        cdef double k, factor = self.scale * self.precision
        cdef int j
        if not self.precision:
            return self.absorb_held(residual)
        self.read(centered)
        for j in range(self.count):
            k = self.shrinkages[j]
            self.values[j] = k * (
                factor * k * (self.sums[j] + self.anchors[j]) + self.innovations[j]
            )
        if self.scale:
            self.subtract(residual, &self.values[0], self.scale)
        return (
            self.log_shrinkages - dot(&self.values[0], &self.values[0], self.count) / 2
        )

    cdef double absorb_held(self, double* residual) noexcept nogil:
        """Where c = 0, the effects do not follow the slopes, and Z is seldom read."""
        cdef size_t size = self.count * sizeof(double)
        memcpy(&self.values[0], &self.innovations[0], size)
        if self.scale:
            if memcmp(&self.held[0], &self.values[0], size):
                memcpy(&self.held[0], &self.values[0], size)
                memset(&self.held_rows[0], 0, self.length * sizeof(double))
                self.subtract(&self.held_rows[0], &self.values[0], -1)
            add_multiple(residual, -self.scale, &self.held_rows[0], self.length)
        return -dot(&self.values[0], &self.values[0], self.count) / 2

    cdef void deflect(self, double* direction, const double* centered) noexcept nogil:
        """As `absorb`, for a change in the residual. That in `values` is `slopes`."""
        cdef int j
        if not self.scale * self.precision:
            memset(&self.slopes[0], 0, self.count * sizeof(double))
            return
        self.gather(&self.slopes[0], centered)
        for j in range(self.count):
            self.slopes[j] *= self.scale * self.precision * self.shrinkages[j] ** 2
        self.subtract(direction, &self.slopes[0], self.scale)

    cdef void pull_back(self, double* out, const double* scores) noexcept nogil:
        """The chain rule for `absorb`: write the change in the scores, uncentred."""
        cdef int j
        memset(out, 0, self.length * sizeof(double))
        if self.scale:
            self.gather(&self.work[0], scores)
        for j in range(self.count):
            self.work[j] = self.scale * self.work[j] if self.scale else 0
            self.gradient[j] = self.shrinkages[j] * (self.work[j] - self.values[j])
            self.work[j] = self.shrinkages[j] * self.gradient[j]
        if self.scale * self.precision:
            self.subtract(out, &self.work[0], self.scale * self.precision)


@cython.final
cdef class RandomEffects:
    """Each term follows the residual that those before it leave.

    None follows the intercept, so a family can shift that as it does without them. All
    the points of a walker share this state.
    """

    def __init__(self, terms, rows, Meter meter):
        ends = np.cumsum([len(term.sizes) for term in terms])
        self.n_terms, self.count, self.length = len(terms), ends[-1], len(rows.ones)
        self.ones, self.inverse_size = rows.ones, rows.fit_intercept / rows.n_samples
        innovations, gradient = np.zeros((2, self.count))
        self.innovations, self.gradient = innovations, gradient
        parts = zip(terms, np.split(innovations, ends), np.split(gradient, ends))
        self.terms = [Effects(term, rows, meter, z, g) for term, z, g in parts]
        self.addresses = np.empty(self.n_terms, dtype=np.uintp)
        for place, term in enumerate(self.terms):
            self.addresses[place] = <size_t> <void*> term
        cdef double[:, ::1] by_row = aligned_zeros(5, self.length)
        self.residual, self.errors, self.work = by_row[0], by_row[1], by_row[2]
        self.direction, self.deflected = by_row[3], by_row[4]
        self.changed()

    def restore(self, scales, innovations):
        for term, scale in zip(self.terms, scales):
            (<Effects> term).set_scale(scale)
        np.copyto(np.asarray(self.innovations), innovations)
        self.changed()

    def save(self):
        """What `restore` takes."""
        scales = [(<Effects> term).scale for term in self.terms]
        return scales, np.array(self.innovations)

    cdef void changed(self) noexcept nogil:
        """Note that a scale or an innovation has."""
        self.stale = self.direction_stale = True

    cdef const double* centered(self, const double* rows) noexcept nogil:
        cdef double mean = self.inverse_size * dot(rows, &self.ones[0], self.length)
        if rows != &self.work[0]:
            memcpy(&self.work[0], rows, self.length * sizeof(double))
        add_multiple(&self.work[0], -mean, &self.ones[0], self.length)
        return &self.work[0]

    cdef const double* errors_at(self, const double* residual) noexcept nogil:
        """The residual less the effects, whose `log_density` it also finds."""
        cdef double* errors = &self.errors[0]
        cdef size_t size = self.length * sizeof(double)
        cdef int place
        if self.stale or memcmp(&self.residual[0], residual, size):
            memcpy(&self.residual[0], residual, size)
            memcpy(errors, residual, size)
            self.stale, self.log_density = False, 0
            for place in range(self.n_terms):
                self.log_density += (<Effects> term_of(self, place)).absorb(
                    errors, self.centered(errors)
                )
        return errors

    cdef double dilate(
        self, double factor, const double* before, const double* after
    ) noexcept nogil:
        """Multiply the effects and their scales, as the residual changes.

        Returns the log Jacobian of that change in the innovations.
        """
        cdef double* errors = &self.errors[0]
        cdef double total = 0
        cdef void* term
        cdef int place
        self.errors_at(before)
        memcpy(errors, after, self.length * sizeof(double))
        for place in range(self.n_terms):
            term = term_of(self, place)
            total += (<Effects> term).log_shrinkages
            (<Effects> term).set_scale(factor * (<Effects> term).scale)
            total -= (<Effects> term).log_shrinkages
            (<Effects> term).read(self.centered(errors))
            (<Effects> term).keep_values()
            (<Effects> term).absorb(errors, &self.work[0])
        self.changed()
        return total

    cdef const double* errors_along(self, const double* direction) noexcept nogil:
        """The change in the errors, when the residual changes by `direction`."""
        cdef double* deflected = &self.deflected[0]
        cdef size_t size = self.length * sizeof(double)
        cdef int place
        if self.direction_stale or memcmp(&self.direction[0], direction, size):
            memcpy(&self.direction[0], direction, size)
            memcpy(deflected, direction, size)
            self.direction_stale = False
            for place in range(self.n_terms):
                (<Effects> term_of(self, place)).deflect(
                    deflected, self.centered(deflected)
                )
        return deflected

    cdef void pull_back(self, double* scores) noexcept nogil:
        """From the scores of the errors to the residual's; and find the `gradient`."""
        cdef int place
        for place in range(self.n_terms - 1, -1, -1):
            if self.needs_gradient or (<Effects> term_of(self, place)).precision:
                (<Effects> term_of(self, place)).pull_back(&self.work[0], scores)
                add_multiple(scores, 1, self.centered(&self.work[0]), self.length)

    cdef double log_scale_prior(self, double unit) noexcept nogil:
        cdef double total = 0
        cdef void* term
        cdef int place
        for place in range(self.n_terms):
            term = term_of(self, place)
            total += (<Effects> term).log_scale_prior((<Effects> term).scale, unit)
        return total

    cdef void record(self, float* out, const double* residual) noexcept nogil:
        """Write each term's scale, and then all the effects."""
        cdef int place, j, filled = self.n_terms
        cdef void* term
        self.errors_at(residual)
        for place in range(self.n_terms):
            term = term_of(self, place)
            out[place] = (<Effects> term).scale
            for j in range((<Effects> term).count):
                out[filled] = (<Effects> term).scale * (<Effects> term).values[j]
                filled += 1
