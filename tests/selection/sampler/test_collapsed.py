from dataclasses import replace

import numpy as np
import pytest

from skbvs import TwoPieceBVS
from skbvs._data.scaling import standardize
from skbvs.selection.design._design import Design
from skbvs.selection.likelihoods._families import ConjugateFamily, make_families
from skbvs.selection.model._problem import make_problem
from skbvs.selection.priors._slabs import mixture_slab
from skbvs.selection.sampler._collapsed import CollapsedWalker
from skbvs.selection.sampler._start import ChainState


def test_rounding_does_not_build_up_among_the_columns_of_a_spectrum():
    rng = np.random.default_rng(0)
    n, p = 200, 60
    waves = np.cos(np.outer(np.arange(8), np.linspace(0, 1, p)))
    X = rng.normal(size=(n, 8)) @ waves + 1e-4 * rng.normal(size=(n, p))
    y = 3e3 * (X[:, 20] - 2 * X[:, 22] + X[:, 24]) + rng.normal(size=n)
    data, settings = standardize(X, y, True), TwoPieceBVS().get_params()
    problem = replace(
        make_problem(data, make_families(settings), settings),
        families=(ConjugateFamily((0.01, 1e-10)),),
        slab=mixture_slab(n),
    )
    state = ChainState(rng, [], [], 0.0, 1.0, 0, [1.0, 0.0, 0.0])
    walker = CollapsedWalker(Design(problem), p, state, None)

    ridges, included = 10 ** rng.uniform(-7, 0, p), np.zeros(p, dtype=bool)
    for column in rng.integers(p, size=1000):
        found = walker.toggle(column, ridges[column])
        included[column] ^= True

    # The QR decomposition never squares the condition number.
    roots = np.sqrt(ridges[included] + 1e-12 * (n - 1))
    columns = np.vstack([data.X[included].T, np.diag(roots)])
    R = np.linalg.qr(np.c_[columns, np.append(data.y, 0 * roots)], mode="r")
    *pivots, residual = np.abs(np.diag(R))
    exact = -(n - 0.99) * np.log(residual) - np.log(pivots / roots).sum()
    assert found == pytest.approx(exact, abs=0.01)
