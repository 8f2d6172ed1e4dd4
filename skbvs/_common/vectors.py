"""Arrays laid out for the vector loops of the kernels."""

import math

import numpy as np

from skbvs._common.validation import Floats

_LANES = 8


def aligned_zeros(*shape: int) -> Floats:
    """Zeros whose rows are lengthened to start and end on cache lines."""
    shape = (*shape[:-1], -(-max(shape[-1], 1) // _LANES) * _LANES)
    size = math.prod(shape)
    buffer = np.zeros(size + _LANES)
    start = -(buffer.ctypes.data // buffer.itemsize) % _LANES
    return buffer[start : start + size].reshape(shape)


def padded(values: Floats) -> Floats:
    """A copy in `aligned_zeros`."""
    copy = aligned_zeros(*values.shape)
    copy[..., : values.shape[-1]] = values
    return copy
