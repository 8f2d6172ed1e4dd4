import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from skbvs import EPRegressor, TwoPieceBVS, plotting
from tests.data.encoding.tables import NAMES, REGIONS, SUPERVISED, fitted, raw_table
from tests.estimators import each, fit

matplotlib.use("agg")

X, Y = raw_table()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def texts(labels):
    return [label.get_text() for label in labels]


def test_effects_cover_the_truth():
    model, truth = fitted(TwoPieceBVS), pd.Series(REGIONS)
    levels, line = model.effects("region", level=0.999), model.effects(0, level=0.999)
    assert list(levels.value) == list(REGIONS)
    assert_allclose(line.value.iloc[[0, -1]], [X.dose.min(), X.dose.max()])
    for table, true in [
        (levels, (truth - X.region.map(truth).mean()).to_numpy()),
        (line, line.value - X.dose.mean()),
    ]:
        assert ((table.low <= true) & (true <= table.high)).all()
        assert (table.high - table.low).max() < 1.5


def test_effects_add_up_to_the_prediction():
    model, rows = fitted(TwoPieceBVS), X[X.bmi.notna()]
    total = sum(model.effects(name, rows[name])["mean"] for name in X)
    assert np.ptp(model.predict(rows) - total) < 1e-9


@each(SUPERVISED)
@pytest.mark.parametrize("name", ["dose", "region", "ward"])
def test_effects_are_centered(kind, name):
    assert abs(fitted(kind).effects(name, X[name])["mean"].mean()) < 1e-9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["height"], "'height'"),
        ([9], "indices below 5"),
        (["region", ["abroad"]], "among the levels.*'abroad'"),
        (["dose", [np.inf]], "finite"),
        (["dose", 1.0], "must be a list"),
        (["dose", None, 95], "level"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        fitted(TwoPieceBVS).effects(*arguments)


@each(SUPERVISED)
def test_each_selected_feature_has_a_panel(kind):
    model = fitted(kind)
    panels = plotting.plot_effects(model)
    shown = list(X.columns if kind is EPRegressor else X.columns[:3])
    assert [panel.get_xlabel() for panel in panels] == shown
    assert list(panels) == panels[0].figure.axes
    assert_allclose(panels[0].lines[-1].get_ydata(), model.effects("dose")["mean"])
    assert texts(panels[2].get_xticklabels()) == list(REGIONS)
    ends = np.array(panels[2].collections[0].get_segments())[:, :, 1]
    assert_allclose(ends, model.effects("region")[["low", "high"]])
    panels[0].figure.draw_without_rendering()


def test_effects_are_drawn_on_the_axes_given():
    ax = Figure().subplots()
    assert list(plotting.plot_effects(fitted(TwoPieceBVS), "ward", ax=ax)) == [ax]
    assert texts(ax.get_xticklabels()) == ["a", "b", "c", "missing"]
    with pytest.raises(ValueError, match="must hold 3 axes"):
        plotting.plot_effects(fitted(TwoPieceBVS), ax=ax)


def test_with_no_feature_selected_they_must_be_listed():
    model = fit(TwoPieceBVS, X[["noise", "ward"]], Y)
    with pytest.raises(ValueError, match="No feature is selected"):
        plotting.plot_effects(model)
    assert len(plotting.plot_effects(model, [0, "ward"])) == 2


@each(SUPERVISED)
def test_coefficients_are_plotted_by_level(kind):
    ax = plotting.plot_coefficients(fitted(kind))
    means = pd.Series(np.ravel(fitted(kind).coef_), NAMES)
    assert sorted(texts(ax.get_yticklabels())) == sorted(NAMES)
    dots = ax.collections[1].get_offsets()[:, 0]
    assert_array_equal(dots, means[texts(ax.get_yticklabels())])


@pytest.mark.parametrize("plot", [plotting.plot_inclusion, plotting.plot_chains])
def test_probabilities_are_plotted_by_feature(plot):
    assert sorted(texts(plot(fitted(TwoPieceBVS)).get_yticklabels())) == sorted(X)


def test_a_factor_has_no_sign_among_the_top_models():
    ax = plotting.plot_top_models(fit(TwoPieceBVS, X.assign(bmi=-X.bmi), Y))
    cells = ax.collections[0].get_array()[:, 0]
    signs = pd.Series(cells, texts(ax.get_yticklabels()))
    assert list(signs[["dose", "bmi", "region"]]) == [1, -1, 2]


def test_residuals_are_plotted_for_a_raw_table():
    assert plotting.plot_residuals(fitted(TwoPieceBVS), X, Y).has_data()
