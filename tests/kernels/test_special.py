import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skbvs._kernels._special import digamma, student_tail_ratio


def test_digamma_is_scipys():
    x = np.geomspace(1e-3, 1e12, 500)
    assert_allclose(list(map(digamma, x)), special.digamma(x), rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize("df", [2.0001, 2.5, 3, 4, 18, 101, 3000])
def test_the_tail_ratio_is_scipys(df):
    z = np.append(0, np.geomspace(1e-8, 30, 2000))
    logs = stats.t.logpdf(z, df)
    found = [student_tail_ratio(a, df, b) for a, b in zip(z, logs, strict=True)]
    assert_allclose(found, stats.t.sf(z, df) / np.exp(logs), rtol=1e-9)


@pytest.mark.parametrize("z", [1e10, 1e150, 1e200])
def test_the_tail_ratio_follows_its_asymptote_where_the_tail_underflows(z):
    assert student_tail_ratio(z, 50, -np.inf) == pytest.approx(z / 50)
