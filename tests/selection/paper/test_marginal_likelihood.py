import numpy as np
import pytest
from scipy import special

from skbvs import log_marginal_likelihood
from skbvs.datasets import make_twopiece_regression
from tests.selection.oracle import FAMILIES, PRIORS, Oracle
from tests.shared import read_regression, read_table

# The second slope is zero, so its posterior has a mode on each side.
X, Y = make_twopiece_regression(40, 2, coef=[1.0], random_state=1)


@pytest.mark.parametrize("errors", FAMILIES)
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("size", [0, 2])
@pytest.mark.slow
def test_matches_the_oracle(errors, prior, size):
    exact, _ = Oracle(X[:, :size], Y, errors, prior).integrate(100_000)
    value = log_marginal_likelihood(
        X[:, :size], Y, errors=errors, prior=prior, random_state=0
    )
    assert value == pytest.approx(exact, abs=0.06)


@pytest.mark.slow
def test_many_weak_slopes_on_few_rows_match_the_oracle():
    """At the mode, the kinks make this posterior look half as wide as it is."""
    data = make_twopiece_regression(
        50, 6, coef=[0.4, 0.6, 0.8], errors="twopiece_normal", skew=-0.3, random_state=3
    )
    exact, _ = Oracle(*data, "twopiece_laplace", "imom").integrate(150_000, n_rounds=6)
    value = log_marginal_likelihood(*data, errors="twopiece_laplace", random_state=0)
    assert value == pytest.approx(exact, abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("errors", FAMILIES)
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("hessian", ["asymptotic", "adjusted"])
def test_laplace_is_close_with_many_rows(errors, prior, hessian):
    data = make_twopiece_regression(400, 2, coef=[1.0], errors=errors, random_state=1)
    model = {"errors": errors, "prior": prior, "hessian": hessian, "random_state": 0}
    approximate = log_marginal_likelihood(*data, integration="laplace", **model)
    assert approximate == pytest.approx(log_marginal_likelihood(*data, **model), abs=1)


@pytest.mark.parametrize(
    "settings",
    [{"quantile": 0.2}, {"fit_intercept": False}, {"skew_prior": "emom"}],
    ids=str,
)
def test_other_models_match_the_oracle(settings):
    exact, _ = Oracle(X, Y, "twopiece_laplace", "mom", **settings).integrate(100_000)
    value = log_marginal_likelihood(
        X, Y, errors="twopiece_laplace", prior="mom", random_state=0, **settings
    )
    assert value == pytest.approx(exact, abs=0.06)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("shape", [(5, 3), (24, 6)])
@pytest.mark.slow
def test_models_with_few_rows_to_spare_match_the_oracle(shape):
    features, y = make_twopiece_regression(*shape, random_state=0)
    exact, _ = Oracle(features, y, "normal", "mom").integrate(100_000, n_rounds=6)
    settings = {"errors": "normal", "prior": "mom", "random_state": 0}
    assert log_marginal_likelihood(features, y, **settings) == pytest.approx(
        exact, abs=0.1
    )


def test_auto_averages_the_families():
    values = [log_marginal_likelihood(X, Y, errors=e, random_state=0) for e in FAMILIES]
    assert log_marginal_likelihood(X, Y, random_state=1) == pytest.approx(
        special.logsumexp(values) - np.log(4), abs=0.05
    )


def test_laplace_does_not_depend_on_the_order_of_columns():
    forward, backward = (
        log_marginal_likelihood(columns, Y, integration="laplace")
        for columns in (X, X[:, ::-1])
    )
    assert forward == pytest.approx(backward, abs=1e-3)


def test_zellner_rules_out_collinear_columns():
    assert log_marginal_likelihood(X[:, [0, 0]], Y, prior="zellner") == -np.inf


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="prior must be one of"):
        log_marginal_likelihood(X, Y, prior="flat")
    with pytest.raises(ValueError, match="y is constant"):
        log_marginal_likelihood(X, 0 * Y)
    with pytest.raises(ValueError, match="infinity in columns 'x1'"):
        log_marginal_likelihood(X * [1, np.inf], Y)


@pytest.mark.parametrize("errors", FAMILIES)
@pytest.mark.slow
def test_reference_values(errors):
    table = read_table("reference/twopiece_marginals.csv").fillna({"features": ""})
    for row in table[table.errors == errors].itertuples():
        features, y = read_regression(row.data)
        value = log_marginal_likelihood(
            features[row.features.split()],
            y,
            errors=errors,
            prior=row.prior,
            quantile=None if np.isnan(row.quantile) else row.quantile,
            noise_prior=(0.01, 0.01),
            integration="importance",
            random_state=0,
        )
        assert value == pytest.approx(row.log_marginal_likelihood, abs=0.1), row
