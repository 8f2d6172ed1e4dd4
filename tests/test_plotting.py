from functools import cache

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import trapezoid
from scipy.spatial.distance import cdist
from sklearn.exceptions import NotFittedError

from skbvs import (
    CountBVS,
    EPRegressor,
    QuantileGraphicalModel,
    SpikeSlabQuantileRegressor,
    TwoPieceBVS,
    compare_graphs,
    plotting,
)
from skbvs.datasets import make_graph_data, make_twopiece_regression
from tests.estimators import OUTCOMES, REGRESSORS, SELECTORS, each, response
from tests.shared import read_table

matplotlib.use("agg")

# As a formula, the first name would not parse.
NAMES = ["$a_^$", "b", "c", "d", "e"]
DATA, Y = make_twopiece_regression(300, 5, coef=[2, -1], random_state=0)
X = pd.DataFrame(DATA, columns=NAMES)
COUNTS = np.random.default_rng(1).poisson(np.exp(DATA[:, 0]))
PLOTS = [
    (plotting.plot_inclusion, TwoPieceBVS, ()),
    (plotting.plot_top_models, TwoPieceBVS, ()),
    (plotting.plot_coefficients, EPRegressor, ()),
    (plotting.plot_chains, SpikeSlabQuantileRegressor, ()),
    (plotting.plot_residuals, TwoPieceBVS, (X, Y)),
    (plotting.plot_marginal, EPRegressor, (NAMES[0],)),
    (plotting.plot_graph, QuantileGraphicalModel, ()),
    (plotting.plot_edge_quantiles, QuantileGraphicalModel, ()),
]


@pytest.fixture(autouse=True)
def close_figures():
    pyplot.close("all")  # The manual's examples leave some open.
    yield
    pyplot.close("all")


@cache
def fitted(kind):
    if kind is not QuantileGraphicalModel:
        return kind(random_state=0).fit(X, response(kind, Y))
    chain, _ = make_graph_data(500, 5, random_state=0)
    return kind(random_state=0).fit(pd.DataFrame(chain * [-1, 1, 1, 1, 1], None, NAMES))


def row_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.mark.parametrize(("plot", "kind", "arguments"), PLOTS)
def test_draws_on_the_axes_given_with_names_as_plain_text(plot, kind, arguments):
    ax = Figure().subplots()
    assert plot(fitted(kind), *arguments, ax=ax) is ax
    assert ax.has_data()
    assert not pyplot.get_fignums()
    ax.figure.draw_without_rendering()


@pytest.mark.parametrize(("plot", "kind", "arguments"), PLOTS)
def test_the_wrong_estimator_is_named(plot, kind, arguments):
    with pytest.raises(NotFittedError):
        plot(kind(), *arguments)
    with pytest.raises(TypeError, match=f"{kind.__name__}.*got str"):
        plot("model", *arguments)
    assert not pyplot.get_fignums()


@each(SELECTORS + OUTCOMES)
def test_bars_are_the_largest_probabilities(kind):
    ax = plotting.plot_inclusion(fitted(kind), max_features=3)
    expected = fitted(kind).summary().inclusion_probability.nlargest(3)
    assert row_names(ax) == list(expected.index)
    assert_allclose([bar.get_width() for bar in ax.patches], expected)
    assert ax.get_ylabel() == "3 of 5 features"
    with pytest.raises(ValueError, match="max_features must be"):
        plotting.plot_inclusion(fitted(kind), max_features=0)


@each(REGRESSORS + OUTCOMES)
def test_intervals_are_those_of_the_summary(kind):
    ax = plotting.plot_coefficients(fitted(kind), level=0.8)
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    assert_allclose(ends, fitted(kind).summary(0.8).loc[row_names(ax)].iloc[:, -2:])
    assert set(row_names(ax)[:2]) == set(NAMES[:2])


@each([TwoPieceBVS, *OUTCOMES])
def test_the_best_model_comes_first_with_its_signs(kind):
    ax = plotting.plot_top_models(fitted(kind))
    first = np.reshape(ax.collections[0].get_array(), (len(row_names(ax)), -1))[:, 0]
    held = {name: s for name, s in zip(row_names(ax), first, strict=True) if s}
    assert held.items() >= {NAMES[0]: 1, NAMES[1]: -1}.items()
    assert held.keys() == set(fitted(kind).get_feature_names_out())


@each(SELECTORS + OUTCOMES)
def test_chains_average_to_the_probabilities(kind):
    ax = plotting.plot_chains(fitted(kind))
    chains = [line.get_xdata() for line in ax.lines]
    expected = fitted(kind).summary().inclusion_probability[row_names(ax)]
    assert len(chains) == 4
    assert_allclose(np.mean(chains, axis=0), expected)


def test_a_fit_without_chains_says_so():
    with pytest.raises(ValueError, match="no Markov chains"):
        plotting.plot_chains(SpikeSlabQuantileRegressor(method="vb").fit(X, Y))


@each(REGRESSORS)
def test_the_density_covers_the_residuals(kind):
    y = np.append(Y[:-1], 1e6)
    ax = plotting.plot_residuals(fitted(kind), X, y)
    grid, density = ax.lines[0].get_data()
    residual = (y - fitted(kind).predict(X))[:-1]
    assert trapezoid(density, grid) == pytest.approx(1, abs=0.05)
    median = np.interp(density.sum() / 2, np.cumsum(density) - density / 2, grid)
    assert median == pytest.approx(np.median(residual), abs=0.2)
    assert "1 off the axis" in ax.get_legend().get_texts()[0].get_text()


def distance_from_normal(ax):
    ends = [bar.get_x() + bar.get_width() for bar in ax.patches]
    areas = [bar.get_height() * bar.get_width() for bar in ax.patches]
    return np.abs(np.cumsum(areas) - stats.norm.cdf(ends)).max()


@each(OUTCOMES)
def test_quantile_residuals_are_normal_only_if_the_model_fits(kind):
    y = COUNTS if kind is CountBVS else response(kind, Y)
    model = kind(random_state=0).fit(X, y)
    assert distance_from_normal(plotting.plot_residuals(model, X, y)) < 0.07
    assert distance_from_normal(plotting.plot_residuals(model, X + 2, y)) > 0.1
    with pytest.raises(ValueError, match="inconsistent numbers"):
        plotting.plot_residuals(model, X, y[1:])


def test_residuals_allow_for_the_exposure():
    y = COUNTS
    model = CountBVS(random_state=0).fit(X, y, exposure=10)
    assert (
        distance_from_normal(plotting.plot_residuals(model, X, y, exposure=10)) < 0.07
    )
    with pytest.raises(ValueError, match="exposure is for a CountBVS"):
        plotting.plot_residuals(fitted(TwoPieceBVS), X, Y, exposure=10)


@pytest.mark.parametrize("name", ["b", "scale", "shape"])
def test_the_shaded_area_is_the_level(name):
    ax = plotting.plot_marginal(fitted(EPRegressor), name, level=0.8)
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert abs(trapezoid(y, x)) == pytest.approx(0.8, abs=0.01)


def test_edges_are_grouped_by_sign_and_join_their_nodes():
    ax = plotting.plot_graph(fitted(QuantileGraphicalModel))
    place = {text.get_text(): text.xy for text in ax.texts}
    positive, negative = (lines.get_segments() for lines in ax.collections[:2])
    assert_array_equal(positive, [[place[NAMES[0]], place["b"]]])
    assert len(negative) == 3


def test_stronger_edges_are_wider_and_pos_places_every_node():
    a, b, c, d = np.random.default_rng(0).normal(size=(4, 1000))
    data = pd.DataFrame({"a": a, "b": b + a, "c": c + 0.2 * b + 0.2 * a, "d": d})
    model = QuantileGraphicalModel(random_state=0).fit(data)
    pos = {"d": (3, 0), "c": (2, 1), "b": (1, 0), "a": (0, 1)}
    ax = plotting.plot_graph(model, pos=pos, node_groups=["one", "one", "two", "two"])
    assert {text.get_text(): tuple(text.xy) for text in ax.texts} == pos
    lines, first, second = ax.collections
    assert_array_equal(lines.get_segments()[-1], [pos["a"], pos["b"]])
    assert lines.get_linewidths()[-1] > 2 * lines.get_linewidths()[0]
    assert_array_equal(second.get_offsets(), [pos["c"], pos["d"]])
    assert not np.array_equal(first.get_facecolor(), second.get_facecolor())
    legend = [text.get_text().strip() for text in ax.get_legend().get_texts()]
    assert legend == ["Positive", "one", "two"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pos": {"b": (0, 0)}}, "pos has no entry for"),
        ({"pos": np.zeros((2, 2))}, "an entry for each of the 5 columns"),
        ({"pos": np.full((5, 2), np.nan)}, "two finite numbers"),
        ({"pos": list("abcde")}, "two finite numbers"),
        ({"node_groups": "abcde"}, "node_groups must be a dict"),
    ],
)
def test_bad_positions_and_groups_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        plotting.plot_graph(fitted(QuantileGraphicalModel), **options)


@pytest.mark.slow
def test_the_default_layout_sets_a_questionnaires_traits_apart():
    answers = read_table("data/graph/bfi.csv.gz")
    ax = plotting.plot_graph(QuantileGraphicalModel(random_state=0).fit(answers))
    assert len(ax.texts) == 25
    places = pd.DataFrame([text.xy for text in ax.texts])
    traits = np.array([text.get_text()[0] for text in ax.texts])
    centers = places.groupby(traits).mean()
    nearest = centers.index[cdist(places, centers).argmin(axis=1)]
    assert np.sum(nearest == traits) >= 22


def test_differences_are_drawn_with_their_intervals():
    a, b = np.random.default_rng(0).normal(size=(2, 300, 4))
    a[:, 1] += a[:, 0]
    table = compare_graphs(a, b, random_state=0)
    ax = plotting.plot_graph_differences(table, max_edges=3)
    assert len(row_names(ax)) == 3
    assert row_names(ax)[0] == "x0—x1"
    intervals = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_allclose(intervals, table[["low", "high"]][:3])
    with pytest.raises(TypeError, match="table that compare_graphs returns"):
        plotting.plot_graph_differences(table[["source", "target"]])


def test_edges_that_depend_on_the_quantile_come_first():
    rng = np.random.default_rng(0)
    half = rng.normal(size=(3, 500))
    a, b, c = np.hstack([half, half * [[1], [1], [-1]]])  # c has no median effect
    data = pd.DataFrame({"a": a, "b": a + b, "c": np.exp(a) * c})
    model = QuantileGraphicalModel(quantiles=(0.9, 0.1, 0.5), random_state=0).fit(data)
    ax = plotting.plot_edge_quantiles(model)
    assert row_names(ax) == ["a—c", "a—b"]
    assert_allclose(
        np.ravel(ax.collections[0].get_array()), [1, 0, 1] + [1] * 3, 0, 0.1
    )


def test_empty_models_are_drawn():
    noise = np.random.default_rng(0).normal(size=(200, 3))
    graph = QuantileGraphicalModel(random_state=0).fit(noise)
    assert plotting.plot_graph(graph).get_xlabel().endswith("3")
    assert not row_names(plotting.plot_edge_quantiles(graph))
    model = TwoPieceBVS(max_features=0, errors="normal", random_state=0)
    ax = plotting.plot_top_models(model.fit(noise[:, 1:], noise[:, 0]))
    assert not ax.collections[0].get_array().any()
    ax.figure.draw_without_rendering()


def test_long_names_are_shortened_unless_that_confuses_them():
    names = [f"gene_expression_level_{j}_normalised_log_counts" for j in range(2)]
    frame = pd.DataFrame(DATA[:, :3], columns=[*names, "z" * 50])
    ax = plotting.plot_inclusion(SpikeSlabQuantileRegressor(method="vb").fit(frame, Y))
    assert set(row_names(ax)) == {*names, "z" * 15 + "…" + "z" * 16}


def test_the_members_of_a_credible_set_stand_together():
    duplicates = X.assign(f=X.b, g=-X.b).iloc[:, ::-1]  # The sure feature comes last.
    ax = plotting.plot_inclusion(TwoPieceBVS(random_state=0).fit(duplicates, Y))
    (label,) = ax.texts
    assert label.get_text().strip() == "one of 3: 1.00"
    middle = round(label.get_position()[1])
    assert set(row_names(ax)[middle - 1 : middle + 2]) == {"b", "f", "g"}


@each(SELECTORS + OUTCOMES)
def test_forced_columns_are_marked(kind):
    assert "forced" not in fitted(kind).summary()
    model = kind(prior_inclusion=[0.1, 0.1, 0.1, 1, 0.1], random_state=0)
    model.fit(X, response(kind, Y))
    assert model.summary().forced.tolist() == [0, 0, 0, 1, 0]
    plots = [plotting.plot_coefficients, plotting.plot_chains]
    plots += [plotting.plot_top_models] * hasattr(model, "top_models")
    for plot in [*plots, plotting.plot_inclusion]:
        ax = plot(model)
        assert [name for name in row_names(ax) if "forced" in name] == ["d (forced)"]
    hatched = [bool(bar.get_hatch()) for bar in ax.patches]
    assert hatched == ["forced" in name for name in row_names(ax)]
