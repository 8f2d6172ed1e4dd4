"""The check that a feature moves the odds in one direction at every threshold."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.discrete.discrete_model import Logit

from skbvs import DataWarning, OrdinalBVS
from skbvs._data.table import Table
from skbvs.selection.estimators._proportional_odds import threshold_steps
from tests.estimators import fit_and_record
from tests.selection.estimators.simulations import polarized_grades

THRESHOLDS = np.array([-1.0, 1.5])


def steps_at_the_truth(seed, n_rows):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n_rows)
    y = 1.0 * np.digitize(x + rng.logistic(size=n_rows), THRESHOLDS)
    table = Table(x[:, None], y, np.ones(n_rows))
    return x, y, threshold_steps(table, x, THRESHOLDS, table.X, np.arange(n_rows))


def test_the_steps_lead_to_the_logistic_regressions_at_the_thresholds():
    x, y, steps = steps_at_the_truth(0, 5000)
    fits = [Logit(y > k, np.c_[np.ones(len(x)), x]).fit(disp=0) for k in (0, 1)]
    assert_allclose(1 + steps.values.ravel(), [f.params[1] for f in fits], atol=0.005)
    assert_allclose(steps.variances.ravel() ** 0.5, [f.bse[1] for f in fits], rtol=0.05)


def test_the_variance_of_their_difference_is_that_over_samples():
    steps = [steps_at_the_truth(seed, 1000)[2] for seed in range(1000)]
    variance = np.var([np.diff(each.values, axis=0) for each in steps])
    claimed = np.mean([each.difference_variances for each in steps])
    assert claimed == pytest.approx(variance, rel=0.15)


@pytest.mark.parametrize("n_grades", [3, 40])
def test_a_feature_that_favours_both_extremes_is_named(n_grades):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=600), "arm": ["a", "b"] * 300})
    latent = table.x + np.where(table.arm == "a", 1, 4) * rng.logistic(size=600)
    with pytest.warns(DataWarning, match="not proportional for features 'arm':"):
        OrdinalBVS(random_state=0).fit(table, pd.qcut(latent, n_grades, labels=False))


@pytest.mark.parametrize("seed", range(5))
def test_proportional_odds_give_no_warning_even_with_rare_grades_and_columns(seed):
    X, y = polarized_grades(seed, 0)
    X[:, 2:] = X[:, 2:] > 2.3
    y[np.argsort(X[:, 1])[-2:]] = 4
    assert not fit_and_record(OrdinalBVS, X, y)[1]
