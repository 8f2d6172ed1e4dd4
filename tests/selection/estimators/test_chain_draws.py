import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skbvs import CountBVS, TwoPieceBVS
from skbvs.selection.model._posterior import rows_by_chain
from tests.estimators import OUTCOMES, each, fit, fit_and_record, simulate

X, Y = simulate()


@each([TwoPieceBVS, *OUTCOMES])
@pytest.mark.parametrize("n_chains", [1, 3])
def test_the_draws_are_those_of_the_fit(kind, n_chains):
    # At the default length, the number of the counts' draws depends on their cost.
    effort = {"max_iter": 640, "tol": 1e-9} if kind is CountBVS else {}
    model, _ = fit_and_record(kind, X, Y, n_chains=n_chains, **effort)
    draws, table = model.chain_draws(), model.sample_posterior(4000, 0)
    coef = draws.pop("coef")
    assert coef.shape[::2] == (n_chains, 5)
    assert coef.shape[1] > 500
    assert {values.shape for values in draws.values()} == {coef.shape[:2]}
    assert_allclose(coef.mean(axis=(0, 1)), np.ravel(model.coef_), atol=0.01)
    assert_array_equal(draws.pop("model_size"), np.count_nonzero(coef, axis=2))
    for name, values in draws.items():
        assert values.mean() == pytest.approx(table[name].mean(), abs=0.01)


def test_each_chain_has_its_own_draws():
    """So short a run leaves the chains with different ones of the duplicates."""
    features = np.tile(X[:, :1], 40)
    model, _ = fit_and_record(TwoPieceBVS, features, Y, errors="laplace", max_iter=20)
    shares = (model.chain_draws()["coef"] != 0).mean(axis=1)
    matches = np.corrcoef(shares, model._chain_probabilities)[:4, 4:].argmax(axis=1)
    assert matches.tolist() == [0, 1, 2, 3]


def test_a_longer_chain_loses_its_first_draws():
    draws = {"chain": np.array([0, 1, 0, 1, 1, 0, 1])}
    assert rows_by_chain(draws, 2).tolist() == [[0, 2, 5], [3, 4, 6]]


def test_a_fit_without_chains_says_so():
    model = fit(TwoPieceBVS, X, Y, errors="normal", search="enumerate")
    with pytest.raises(ValueError, match="no draws from Markov chains"):
        model.chain_draws()
