import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import QuantileRegressor
from statsmodels.datasets import stackloss

from skbvs import EPRegressor, ep_prior_density
from skbvs.exppower._marginals import quantile
from tests.shared import read_json, read_table

LEVELS = [0.025, 0.5, 0.975]


def simulate(n_rows, n_features, shape):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_features))
    return X, 1 + X.sum(axis=1) + stats.gennorm.rvs(
        shape, size=n_rows, random_state=rng
    )


def log_likelihood(residual, shape, exponent, sample_weight=1.0):
    """With the scale integrated out."""
    terms = shape[..., None] * np.log(np.abs(residual))
    peak = terms.max(axis=-1)
    powers = sample_weight * np.exp(np.maximum(terms - peak[..., None], -99))
    log_sum = peak + np.log(powers.sum(-1))
    return (
        special.gammaln(exponent / shape)
        - np.log(shape)
        - exponent * (special.gammaln(1 + 1 / shape) + log_sum / shape)
    )


def quantiles_of(model, name):
    return quantile(model._marginals[model._parameter_names().index(name)], LEVELS)


def assert_close(found, exact):
    """Within 2% of the width of the interval."""
    assert_allclose(found, exact, atol=0.02 * np.ptp(exact))


def grid_quantiles(grid, mass):
    return np.interp(LEVELS, np.cumsum(mass) - mass / 2, grid)


@pytest.mark.parametrize(
    ("shape", "settings", "weights"),
    [
        (1, {}, [1]),
        (1.5, {}, [1]),
        (2, {}, [1]),
        (8, {}, [1]),
        (8, {"prior": "uniform", "max_shape": 10}, [1]),
        (2, {"prior": "jeffreys_joint", "max_shape": 5}, [1]),
        (2, {"prior": "jeffreys_rule", "max_shape": 5}, [1]),
        (1, {}, [1, 5, 2]),
        (1.5, {}, [0.1, 2.6, 0.45]),
        (8, {}, [0.1, 2.6, 0.45]),
        (2, {"prior": "jeffreys_rule", "max_shape": 5}, [0.3, 2.6, 1.1]),
    ],
    ids=str,
)
@pytest.mark.slow
def test_matches_quadrature(shape, settings, weights):
    X, y = simulate(40, 1, shape)
    weights = np.resize(weights, 40)
    slope, intercept = np.polyfit(X[:, 0], y, 1)
    reach = np.linspace(-1.1, 1.1, 81) * np.std(y - slope * X[:, 0])
    intercepts, slopes = intercept + reach, slope + reach
    residual = y - intercepts[:, None, None] - slopes[:, None] * X[:, 0]
    edges = np.linspace(settings.get("max_shape", np.inf) ** -0.5, 1, 61)
    roots = (edges[1:] + edges[:-1]) / 2
    exponent = weights.sum() + 2 * (settings.get("prior") == "jeffreys_rule")
    prior = ep_prior_density(roots**-2, n_coefficients=2, **settings) * 2 / roots**3
    log_mass = np.array(
        [log_likelihood(residual, p, exponent, weights) for p in roots**-2]
    )
    log_mass += np.log(prior * np.diff(edges))[:, None, None]
    mass = special.softmax(log_mass)
    normal = special.logsumexp(
        log_likelihood(residual, np.array(2.0), exponent, weights)
    )

    def scale_cdf(scale):
        return sum(
            np.sum(
                slab
                * special.gammaincc(
                    exponent / p,
                    np.sum(
                        weights
                        * (special.gamma(1 + 1 / p) * np.abs(residual) / scale) ** p,
                        -1,
                    ),
                )
            )
            for p, slab in zip(np.minimum(roots**-2, 200), mass, strict=True)
        )

    for integration in ("importance", "newton_cotes"):
        model = EPRegressor(integration=integration, random_state=0, **settings)
        model.set_params(weight_type="frequency").fit(X, y, weights)
        marginals = mass.sum(axis=(0, 2)), mass.sum(axis=(0, 1)), mass.sum(axis=(1, 2))
        assert_close(
            quantiles_of(model, "intercept"), grid_quantiles(intercepts, marginals[0])
        )
        assert_close(quantiles_of(model, "x0"), grid_quantiles(slopes, marginals[1]))
        assert_close(
            quantiles_of(model, "shape")[::-1] ** -0.5,
            np.interp(LEVELS, np.append(0, np.cumsum(marginals[2])), edges),
        )
        assert model.coef_[0] == pytest.approx(marginals[1] @ slopes, abs=0.005)
        assert scale_cdf(model.scale_) == pytest.approx(0.5, abs=0.02)
        assert model.log_bayes_factor_ == pytest.approx(
            special.logsumexp(log_mass) - normal, abs=0.03
        )


@pytest.mark.parametrize("shape", [1.2, 4])
@pytest.mark.slow
def test_matches_a_random_walk_with_ten_coefficients(shape):
    X, y = simulate(80, 9, shape)
    design = np.column_stack([np.ones(80), X])

    def log_posterior(points):
        roots = np.clip(points[:, -1], 1e-3, 1)
        prior = np.log(np.sqrt((1 + roots**2) * special.zeta(2, 1 + roots**2)))
        value = prior + log_likelihood(y - points[:, :-1] @ design.T, roots**-2, 80)
        return np.where(roots == points[:, -1], value, -np.inf)

    rng = np.random.default_rng(0)
    start = np.append(np.linalg.lstsq(design, y, rcond=None)[0], 0.6)
    points = start + 0.03 * rng.normal(size=(400, 11))
    values, kept = log_posterior(points), []
    for step in range(9000):
        if step < 1000 and step % 100 == 0:
            factor = np.linalg.cholesky(np.cov(points.T))
        length = rng.uniform(0.1, 0.8, size=(400, 1))
        proposed = points + length * rng.normal(size=points.shape) @ factor.T
        new = log_posterior(proposed)
        accepted = new - values > -rng.exponential(size=400)
        points[accepted], values[accepted] = proposed[accepted], new[accepted]
        if step > 3500 and step % 10 == 0:
            kept.append(points.copy())
    *exact, roots = np.quantile(np.concatenate(kept), LEVELS, axis=0).T

    model = EPRegressor(random_state=0).fit(X, y)
    for name, expected in zip(model.summary().index, exact, strict=False):
        assert_close(quantiles_of(model, name), expected)
    assert_close(quantiles_of(model, "shape")[::-1] ** -0.5, roots)


def test_a_shape_near_two_gives_the_t_intervals():
    X, y = simulate(4000, 2, 2)
    design = np.column_stack([np.ones(len(y)), X])
    coef, (squares,), *_ = np.linalg.lstsq(design, y, rcond=None)
    errors = np.sqrt(squares / (len(y) - 3) * np.diag(np.linalg.inv(design.T @ design)))
    for integration in ("auto", "laplace"):
        summary = (
            EPRegressor(integration=integration, random_state=0).fit(X, y).summary()
        )
        standard = (summary[:3].to_numpy() - coef[:, None]) / errors[:, None]
        assert_allclose(standard, np.tile([0, 0, -1.96, 1.96], (3, 1)), atol=0.25)


@pytest.mark.parametrize("integration", ["importance", "laplace", "newton_cotes"])
def test_weights_are_as_repeats_that_do_not_merge(integration):
    X, y = simulate(60, 1, 2)
    counts = np.resize([1, 3, 2, 1], 60)
    jitter = 1e-9 * np.random.default_rng(0).normal(size=counts.sum())
    found, expected = (
        EPRegressor(integration=integration, random_state=0).fit(*data)
        for data in [(X, y, counts), (X.repeat(counts, 0), y.repeat(counts) + jitter)]
    )
    assert found.log_bayes_factor_ == pytest.approx(
        expected.log_bayes_factor_, abs=0.01
    )
    for name in ("intercept", "x0", "scale", "shape"):
        assert_close(quantiles_of(found, name), quantiles_of(expected, name))


def test_huge_weights_give_the_maximum_of_the_likelihood():
    X, y = simulate(60, 1, 2)

    def loss(point):
        residual = y - point[0] - point[1] * X[:, 0]
        return -stats.gennorm.logpdf(residual, point[2], scale=point[3]).sum()

    best = optimize.minimize(loss, [1, 1, 2, 1], method="Nelder-Mead", tol=1e-9).x
    model = EPRegressor(random_state=0).fit(X, y, 1e9)
    assert_allclose([model.intercept_, *model.coef_, model.shape_], best[:3], atol=1e-4)


def test_huge_weights_on_heavy_tails_give_least_absolute_deviations():
    X, y = simulate(61, 2, 0.5)
    model = EPRegressor(random_state=0).fit(X, y, 1e9)
    assert model.converged_
    assert_allclose(model.coef_, QuantileRegressor(alpha=0).fit(X, y).coef_, atol=1e-6)


@pytest.mark.slow
def test_many_coefficients_are_accurate_or_say_so():
    model = EPRegressor(random_state=0).fit(*simulate(500, 100, 2))
    assert model.effective_sample_size_ > 400
    assert model.shape_ == pytest.approx(2, abs=0.6)
    with pytest.warns(ConvergenceWarning, match="effective sample size"):
        model.fit(*simulate(500, 100, 30))
    assert not model.converged_


def test_densities_and_intervals_agree():
    model = EPRegressor(random_state=0).fit(*simulate(60, 1, 3))
    for name, row in model.summary(0.8).iterrows():
        grid, density = model.marginal_density(name)
        cdf = integrate.cumulative_trapezoid(density, grid, initial=0)
        ends = [row.hpd_low, row.hpd_high]
        assert cdf[-1] == pytest.approx(1, abs=0.02)
        assert np.ptp(np.interp(ends, grid, cdf)) == pytest.approx(0.8, abs=0.015)
        assert_allclose(*np.interp(ends, grid, density), rtol=0.15)
        assert row.hpd_low < row["mode"] < row.hpd_high
    assert model.shape_probability(*ends) == pytest.approx(0.8)
    assert model.shape_probability() == 1


def reference_data(name):
    if name == "diabetes":
        return load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    if name == "stackloss":
        data = stackloss.load_pandas()
        return data.exog, data.endog
    x, y = ("Gross", "Videos") if name == "movies" else ("CRSP", "m.marietta")
    table = read_table(f"data/{name}.csv")
    return table[x].to_frame("slope"), table[y]


@pytest.mark.parametrize(
    "key",
    [
        "martin_marietta/jeffreys",
        "martin_marietta/uniform",
        "movies/jeffreys",
        "movies/uniform",
        "stackloss/jeffreys",
        "diabetes/jeffreys",
    ],
)
def test_reference_values(key):
    exact, (name, prior) = read_json("reference/exppower.json")[key], key.split("/")
    model = EPRegressor(prior=prior, random_state=0).fit(*reference_data(name))
    if "log_bayes_factor" in exact:
        assert model.log_bayes_factor_ == pytest.approx(
            exact["log_bayes_factor"], abs=0.1
        )
        assert model.shape_probability(2) == pytest.approx(
            exact["probability_shape_above_2"], abs=0.01
        )
    for parameter, row in model.summary().iterrows():
        if parameter not in exact:
            continue
        entry = exact[parameter]
        found = row[["hpd_low", "median", "hpd_high"]].to_numpy()
        if "equal_tailed" in entry:
            found = quantiles_of(model, parameter)
        low, high = entry.get("hpd") or entry.get("equal_tailed") or found[::2]
        power = -0.5 if parameter == "shape" and high > 10 else 1
        assert_close(found**power, np.array([low, entry["median"], high]) ** power)
