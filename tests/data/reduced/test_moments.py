import numpy as np
import pytest
from numpy.testing import assert_allclose

from skbvs._data.reduced.moments import Moments, square_root, stand_ins


@pytest.mark.parametrize("shape", [(200, 6), (8, 6), (5, 12), (3, 2)])
def test_stand_ins_have_the_moments_of_the_rows(shape):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=shape) @ rng.normal(size=(shape[1],) * 2) + 5
    root, possible = square_root(np.corrcoef(rows.T))
    assert possible
    assert len(root) == min(shape[0] - 1, shape[1])
    table = stand_ins(Moments(len(rows), rows.mean(0), root * rows.std(0, ddof=1)))
    found, expected = (
        np.column_stack([np.ones(len(values)), values])
        for values in (np.column_stack([table.X, table.y]), rows)
    )
    assert_allclose(found.T * table.weights @ found, expected.T @ expected, rtol=1e-10)
    assert len(found) <= min(shape[0], shape[1] + 2)


def test_an_impossible_matrix_has_no_root():
    assert not square_root(np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]))[1]
    assert not square_root(np.array([[1, 1, 0.3], [1, 1, 0.31], [0.3, 0.31, 1]]))[1]
