"""The dense start's work between one matrix product and the next.

Every array is in single precision, with a row for each response.
"""

from libc.math cimport sqrt

import numpy as np


cdef extern from "skbvs/quantile/_dense.h" nogil:
    ctypedef struct Solver:
        float* effect
        float* fitted
        float* ridge
        float* scaling
        float* gap
        float* direction

    void start_solver "skbvs_start_solver" (
        Solver solver,
        const float* products,
        const float* inclusion,
        const float* norms,
        float noise,
        Py_ssize_t n,
    ) noexcept
    double turn "skbvs_turn" (Solver solver, double last_size, Py_ssize_t n) noexcept
    void advance "skbvs_advance" (
        Solver solver, const float* image, double size, Py_ssize_t n
    ) noexcept
    void weigh "skbvs_weigh_columns" (
        float* scores,
        float* evidence,
        float* spread,
        const float* products,
        const float* noise,
        const float* effect,
        const float* inclusion,
        const float* norms,
        Py_ssize_t n,
    ) noexcept
    void huber "skbvs_huber" (
        float* residual,
        const double* sample_weight,
        double n_samples,
        float limit,
        int n,
    ) noexcept

cdef double HUBER = 1.5  # standard deviations


def update_effects(state, design, int n_steps):
    """Move the effects towards their optimum, by steps of conjugate gradients."""
    cdef const float[:, ::1] inclusion = state.inclusion, products = state.products
    cdef const float[::1] norms = design.norms, noise = state.noise
    cdef float[:, ::1] effect = state.effect, fitted = state.fitted, image
    cdef Py_ssize_t i, n_responses = effect.shape[0], n = effect.shape[1]
    cdef double[::1] size = np.ones(n_responses)
    arrays = np.zeros((4, n_responses, n), dtype=np.float32)
    cdef float[:, :, ::1] work = arrays

    with nogil:
        for i in range(n_responses):
            start_solver(
                solver(effect, fitted, work, i),
                &products[i, 0], &inclusion[i, 0], &norms[0], noise[i], n,
            )
        for _ in range(n_steps):
            for i in range(n_responses):
                size[i] = turn(solver(effect, fitted, work, i), size[i], n)
            with gil:
                image = design.multiply(arrays[3])
            for i in range(n_responses):
                advance(solver(effect, fitted, work, i), &image[i, 0], size[i], n)


cdef inline Solver solver(
    float[:, ::1] effect, float[:, ::1] fitted, float[:, :, ::1] work, Py_ssize_t i
) noexcept nogil:
    return Solver(
        &effect[i, 0], &fitted[i, 0],
        &work[0, i, 0], &work[1, i, 0], &work[2, i, 0], &work[3, i, 0],
    )


def weigh_columns(
    state,
    const float[::1] norms,
    const float[:, ::1] products,
    const float[:, ::1] noise,
):
    """Each column's z-score, its evidence, and its part of the residuals' variance."""
    cdef const float[:, ::1] effect = state.effect, inclusion = state.inclusion
    cdef Py_ssize_t i, n = effect.shape[1]
    arrays = np.empty((3, len(effect), n), dtype=np.float32)
    cdef float[:, :, ::1] out = arrays
    with nogil:
        for i in range(effect.shape[0]):
            weigh(
                &out[0, i, 0], &out[1, i, 0], &out[2, i, 0], &products[i, 0],
                &noise[i, 0], &effect[i, 0], &inclusion[i, 0], &norms[0], n,
            )
    return tuple(arrays)


def take_influence(
    float[:, ::1] residual, const float[::1] noise, const double[::1] sample_weight
):
    """Replace the residuals by Huber's influence."""
    cdef Py_ssize_t i
    cdef double n_samples = np.sum(sample_weight)
    with nogil:
        for i in range(residual.shape[0]):
            huber(
                &residual[i, 0], &sample_weight[0], n_samples, HUBER * sqrt(noise[i]),
                sample_weight.shape[0],
            )
