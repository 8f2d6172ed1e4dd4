"""Random intercepts as a user meets them."""

import pickle
from functools import cache

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbvs import CountBVS, LogisticBVS, TwoPieceBVS, plotting
from tests.data.encoding.tables import predict
from tests.estimators import OUTCOMES, each, fit_and_record
from tests.simulations import clustered

matplotlib.use("agg")

SEARCHING = [TwoPieceBVS, *OUTCOMES]
X, Y = clustered(TwoPieceBVS, 0)


def fit(X=X, y=Y, kind=TwoPieceBVS, sample_weight=None, **settings):
    model = kind(**{"clusters": "site", "random_state": 0, **settings})
    return model.fit(X, y, sample_weight=sample_weight)


@cache
def fitted(kind):
    return fit(*clustered(kind, 0), kind)


@each(SEARCHING)
def test_results_have_an_entry_for_the_cluster_feature(kind):
    model = fitted(kind)
    assert list(model.get_feature_names_out()) == ["x0", "x1", "site"]
    assert list(model.summary().index) == list(X)
    assert np.ravel(model.coef_)[-1] == 0
    scale = 0.8 * {LogisticBVS: 1.7, CountBVS: 0.5}.get(kind, 1)
    assert_allclose(model.cluster_scale_, [scale], rtol=0.35)
    assert list(model.effects("site").value) == list(range(40))
    assert set(model.top_models(1).features[0]) >= {"x0", "x1"}
    assert len(model.credible_sets()) == 2
    copy = pickle.loads(pickle.dumps(model))
    assert_array_equal(predict(copy, X), predict(model, X))


@each(SEARCHING)
def test_plots_show_a_clustered_fit(kind):
    model = fitted(kind)
    plotting.plot_inclusion(model)
    plotting.plot_coefficients(model)
    plotting.plot_residuals(model, *clustered(kind, 0))
    plotting.plot_effects(model)
    assert "site" in [ax.get_xlabel() for ax in pyplot.gcf().axes]
    pyplot.close("all")


def test_a_fit_without_clusters_has_no_scales():
    assert fit(X[["x0"]], clusters=None).cluster_scale_.shape == (0,)


def test_a_known_cluster_has_its_own_intercept_and_a_new_one_is_less_certain():
    model, row = fitted(TwoPieceBVS), X.iloc[[0] * 42]
    rows = row.assign(site=[*range(40), 99, np.nan])
    mean, std = model.predict(rows, return_std=True)
    line = model.intercept_ + X.iloc[0] @ model.coef_
    assert_allclose(mean[40:], line)
    assert np.ptp(mean[:40] - model.effects("site")["mean"]) < 1e-6
    extra = np.sqrt(std[40:] ** 2 - model.scale_**2)
    assert_allclose(extra, model.cluster_scale_[0], rtol=0.15)
    assert std[0] < 1.15 * model.scale_


@pytest.mark.slow
def test_intervals_cover_known_and_new_clusters():
    rows, y = clustered(TwoPieceBVS, 1, 600, scale=2.0)
    known, fresh = rows.site < 200, rows.index % 8 < 3
    model = fit(rows[known & ~fresh], y[known & ~fresh])
    low, high = model.predict_quantiles(rows, [0.05, 0.95]).T
    covered = (low < y) & (y < high)
    assert 0.85 < covered[known & fresh].mean() < 0.95
    assert 0.85 < covered[~known].mean() < 0.95


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skbvs.DataWarning")
@each(SEARCHING)
def test_columns_that_follow_the_clusters_by_chance_stay_out(kind):
    found = {"site": 0, None: 0}
    for seed in range(3):
        rows, y = clustered(kind, seed, 25, 24, scale=1.2)
        noise = np.random.default_rng([seed, 1]).normal(size=(25, 8))[rows.site]
        rows = pd.concat([pd.DataFrame(noise).add_prefix("z"), rows], axis=1)
        for name in found:
            model = kind(clusters=name, random_state=0, tol=0.05).fit(rows, y)
            found[name] += model.get_support()[:8].sum()
    assert found["site"] <= 2
    assert found[None] >= 10


def test_it_serves_grouped_folds_in_a_pipeline():
    scaler = make_column_transformer(
        (StandardScaler(), list(X)[:-1]),
        remainder="passthrough",
        verbose_feature_names_out=False,
    ).set_output(transform="pandas")
    pipeline = make_pipeline(scaler, TwoPieceBVS(clusters="site", random_state=0))
    rows = X.assign(site="s" + X.site.astype(str))
    scores = cross_val_score(pipeline, rows, Y, groups=X.site, cv=GroupKFold(3))
    assert 0.2 < scores.mean() < pipeline.fit(rows, Y).score(rows, Y) - 0.15


def test_curves_and_pairs_leave_the_cluster_feature_alone():
    model = fit(y=Y + X.x2**2 + X.x0 * X.x2, curves=True, interactions=True)
    assert_array_equal(np.flatnonzero(model.curve_probabilities_ > 0.5), [2])
    assert model.top_interactions(1).features[0] == ("x0", "x2")
    assert not any("site" in pair for pair in model.top_interactions().features)
    assert_allclose(model.cluster_scale_, fitted(TwoPieceBVS).cluster_scale_, rtol=0.1)


LABELS = {
    "text": "s" + (50 - X.site).astype(str),
    "category": pd.Categorical(X.site, categories=range(60, -1, -1)),
    "dates": pd.Timestamp("2020-01-01") + pd.to_timedelta(X.site, "D"),
    "fractions": -X.site / 7,
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=list(LABELS))
def test_the_labels_and_the_order_of_the_rows_do_not_matter(labels):
    rows = X.assign(site=labels).sample(frac=1, random_state=0)
    model, expected = fit(rows, Y[rows.index]), fitted(TwoPieceBVS)
    assert_allclose(model.predict(rows), expected.predict(X)[rows.index], atol=1e-6)


def test_an_array_names_its_cluster_feature_by_index():
    model = fit(X.to_numpy(), clusters=[6])
    assert_allclose(model.predict(X.to_numpy()), fitted(TwoPieceBVS).predict(X))


def test_workers_do_not_change_the_result():
    assert_allclose(fit(n_jobs=2).predict(X), fitted(TwoPieceBVS).predict(X))


def test_weights_count_rows_and_a_cluster_of_no_weight_is_new():
    weights = np.where(X.site == 3, 0, 1 + X.index % 3)
    rows = X.index.repeat(weights)
    weighted = fit(sample_weight=weights)
    assert_allclose(weighted.predict(X), fit(X.iloc[rows], Y[rows]).predict(X))
    assert 3 not in list(weighted.effects("site").value)


def test_a_row_without_a_label_is_a_cluster_to_itself():
    model = fit(X.assign(site=X.site.where(X.site > 1)))
    alone = fit(X.assign(site=X.site.where(X.site > 1, 100 + np.arange(len(X)))))
    assert_allclose(model.coef_, alone.coef_)
    assert len(model.effects("site")) == 38


@pytest.mark.slow
@each(SEARCHING)
def test_clusters_of_one_row_leave_the_selection(kind):
    rows, y = clustered(kind, 0, 200, 1)
    model = fit(rows, y, kind)
    assert list(model.get_feature_names_out()) == ["x0", "x1", "site"]
    assert np.isfinite(predict(model, rows.assign(site=-1))).all()


@pytest.mark.parametrize("design", ["crossed", "nested"])
def test_each_of_two_cluster_features_has_its_scale(design):
    rng = np.random.default_rng(0)
    codes = X.index % 23 if design == "crossed" else X.index // 2
    effects = 2 * rng.normal(size=160)[codes]
    model = fit(X.assign(other=codes), Y + effects, clusters=["other", "site"])
    assert_allclose(model.cluster_scale_[0], effects.std(), rtol=0.15)
    assert model.cluster_scale_[1] < 1.3
    found = model.effects("other", codes)["mean"]
    assert np.corrcoef(found, effects)[0, 1] > 0.85


@pytest.mark.parametrize("errors", ["auto", "student"])
@pytest.mark.parametrize("size", [300, 1e5])
def test_outliers_do_not_move_the_clusters(errors, size):
    y, gaps = Y + size * (X.index % 64 == 0), []
    for seed in range(3):  # The largest gap has a Monte Carlo error of 0.02 in one fit.
        model, clean = (
            fit(y=y, errors=errors, random_state=seed),
            fit(random_state=seed),
        )
        gaps.append(model.predict(X) - clean.predict(X))
        assert_allclose(model.coef_, clean.coef_, atol=0.1)
    assert np.abs(np.mean(gaps, axis=0)).max() < 0.7


@pytest.mark.parametrize("size", [2, 10], ids=["small clusters", "one high cluster"])
def test_the_warnings_of_counts_allow_for_clusters(size):
    rng = np.random.default_rng(0)
    sites, x = np.arange(400) // size, rng.normal(size=400)
    effects = rng.normal(size=200) if size == 2 else 4 * (np.arange(40) == 0)
    y = rng.poisson(np.exp(2 + x / 4 + effects[sites]))
    model = fit(np.c_[x, sites], y, CountBVS, clusters=1)  # A warning is an error.
    assert_allclose(model.coef_[0], 0.25, atol=0.06)


def test_a_quantile_holds_within_the_clusters():
    assert np.mean(fit(quantile=0.8).predict(X) > Y) == pytest.approx(0.8, abs=0.06)


def test_without_an_intercept_the_clusters_are_about_zero():
    model = fit(y=Y + 5, fit_intercept=False, errors="normal")
    assert model.intercept_ == 0
    assert_allclose(model.cluster_scale_, 5, rtol=0.15)
    assert model.score(X, Y + 5) > 0.55


@each(SEARCHING)
@pytest.mark.parametrize("others", [[], ["x0"]], ids=["alone", "all forced"])
def test_it_needs_no_feature_to_select(kind, others):
    rows, y = clustered(kind, 0)
    model = fit(rows[[*others, "site"]], y, kind, always_include=others)
    assert model.cluster_scale_[0] > 0.9 * fitted(kind).cluster_scale_[0]


@pytest.mark.parametrize(
    "y",
    [0 * Y + 3, X.site % 5 + 0.5 * np.sin(X.site), 2 * X.x0 + np.sin(X.site)],
    ids=["constant", "constant within clusters", "exact"],
)
def test_a_y_without_noise_is_predicted(y):
    model, _ = fit_and_record(TwoPieceBVS, X, y, clusters="site", max_iter=200)
    assert_allclose(model.predict(X), y, atol=0.02)
    assert np.isfinite(model.predict(X.assign(site=-1), return_std=True)).all()


def test_one_cluster_changes_no_slope():
    rows, y = clustered(TwoPieceBVS, 0, 200, 1, scale=0)
    plain = fit(rows.drop(columns="site"), y, clusters=None)
    assert_allclose(fit(rows.assign(site=0), y).coef_[:-1], plain.coef_, atol=0.03)


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        (X, {"clusters": "ward"}, "ward"),
        (X, {"clusters": 9}, "clusters"),
        (X, {"clusters": True}, "clusters"),
        (X, {"prior": "mom"}, "belong to the default model"),
        (X, {"treatment": "site"}, "also in clusters"),
        (X, {"kind": CountBVS, "exposure_feature": "site"}, "cannot be in clusters"),
        (X.assign(site=X.site + 2**60), {}, "too large to tell apart"),
    ],
)
def test_what_cannot_be_done_is_refused(rows, settings, message):
    with pytest.raises(ValueError, match=message):
        fit(rows, np.abs(Y).round(), **settings)


def test_a_cluster_feature_that_is_named_twice_counts_once():
    assert_array_equal(fit(clusters=["site", 6]).coef_, fitted(TwoPieceBVS).coef_)


@pytest.mark.parametrize("k", range(1, 5))
def test_no_row_of_an_exact_fit_is_taken_for_an_outlier(k):
    y = k * X.x0 + np.sin(k * X.site)
    model, _ = fit_and_record(TwoPieceBVS, X, y, clusters="site", max_iter=200)
    assert_allclose(model.predict(X), y, atol=0.02)
