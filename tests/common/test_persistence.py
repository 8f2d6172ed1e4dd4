"""Stored estimators. When the format changes, run this module to add its files.

Never replace a file of an earlier format.
"""

import gzip
import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone

from skbvs import (
    CountBVS,
    LogisticBVS,
    QuantileGraphicalModel,
    SpikeSlabQuantileRegressor,
    SurvivalBVS,
    TwoPieceBVS,
    plotting,
)
from skbvs._common.persistence import FORMAT
from tests.estimators import (
    ESTIMATORS,
    OUTCOMES,
    REGRESSORS,
    each,
    response,
    simulate,
)

FOLDER = Path(__file__).parents[1] / "pickles"
X, Y = simulate(60, 3)
FRAME = pd.DataFrame({"a": X[:, 0], "b": X[:, 1] + X[:, 0], "c": X[:, 2]})
STORED = [
    (kind, version)
    for kind in ESTIMATORS
    for version in range(2 if kind in OUTCOMES else 1, FORMAT + 1)
]


def outputs(model, rows):
    """Numbers that draw on every part of a fitted estimator."""
    frame = pd.DataFrame(rows, columns=list("abc"))
    if isinstance(model, QuantileGraphicalModel):
        edges = model.edges()[["probability", "sign"]]
        parts = [model.predict(frame), model.score(frame), edges, model.adjacency_]
    elif isinstance(model, LogisticBVS):
        parts = [model.predict_proba(frame), model.predict(frame), model.summary()]
    elif isinstance(model, SurvivalBVS):
        curves = model.predict_survival(frame, [0.5, 2])
        parts = [model.predict(frame), curves, model.summary()]
    else:
        parts = [
            model.predict(frame, return_std=True),
            model.predict_quantiles(frame, [0.1, 0.9]),
            model.summary(),
        ]
    if hasattr(model, "top_models"):
        parts.append(model.top_models().probability)
    if getattr(model, "_candidates", None):
        parts.append(model.credible_sets().probability)
    if getattr(model, "_chain_rows", None) is not None:
        parts.append(model.chain_draws()["coef"][:, -1])
    return np.concatenate([np.ravel(part) for part in parts]).tolist()


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert module == "skbvs" or module.split(".")[0] == "numpy", (module, name)
        return super().find_class(module, name)


@each(ESTIMATORS)
def test_pickles_hold_plain_values_and_public_classes(kind):
    model = kind(random_state=0).fit(FRAME, response(kind, Y))
    restored = PublicOnly(io.BytesIO(pickle.dumps(model))).load()
    assert vars(restored).keys() == vars(model).keys()
    assert outputs(restored, X[:4]) == outputs(model, X[:4])


@each(ESTIMATORS)
@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_pickles_name_the_public_class(kind, protocol):
    names = []

    class Recording(pickle.Unpickler):
        def find_class(self, module, name):
            names.append(f"{module}.{name}")
            return super().find_class(module, name)

    assert type(Recording(io.BytesIO(pickle.dumps(kind(), protocol))).load()) is kind
    assert [name for name in names if "skbvs" in name] == [f"skbvs.{kind.__name__}"]


@each(ESTIMATORS)
def test_metadata_requests_are_stored_as_plain_values(kind):
    with config_context(enable_metadata_routing=True):
        if kind is not QuantileGraphicalModel:
            model = kind().set_fit_request(sample_weight="counts")
            model.set_score_request(sample_weight=False)
            if kind in (*REGRESSORS, CountBVS):
                model.set_predict_request(return_std=True)
        else:
            model = kind().set_predict_request(quantile="level")
    requests = str(model.get_metadata_routing())
    assert requests != str(kind().get_metadata_routing())
    for stored in (model, clone(model)):  # Routing is off, as it may be at loading.
        restored = PublicOnly(io.BytesIO(pickle.dumps(stored))).load()
        assert vars(restored).keys() == vars(model).keys()
        assert str(restored.get_metadata_routing()) == requests
        assert str(clone(restored).get_metadata_routing()) == requests


def test_requests_stored_as_scikit_learns_objects_still_load():
    with config_context(enable_metadata_routing=True):
        model = TwoPieceBVS().set_fit_request(sample_weight=True)
    restored = TwoPieceBVS.__new__(TwoPieceBVS)
    restored.__setstate__(
        pickle.loads(pickle.dumps(vars(model))) | {"_skbvs_format": 2}
    )
    assert restored.get_metadata_routing().fit.requests == {"sample_weight": True}


@each(ESTIMATORS)
def test_the_training_data_are_not_kept(kind):
    features, y = simulate(5000, 3)
    stored = pickle.dumps(kind(random_state=0).fit(features, response(kind, y)))
    kept = [value.tobytes() in stored for value in [*features[:200, 0], *y[:200]]]
    assert np.mean(kept) < 0.05  # The graph keeps some quantiles of each column.


@pytest.mark.parametrize(("kind", "version"), STORED)
def test_stored_estimators_load_and_predict_the_same(kind, version):
    with gzip.open(FOLDER / f"{kind.__name__}-{version}.pkl.gz") as file:
        model, rows, expected = pickle.load(file)
    assert_allclose(outputs(model, rows), expected, rtol=1e-6, atol=1e-9)
    assert (
        vars(model).keys()
        == vars(kind(random_state=0).fit(FRAME, response(kind, Y))).keys()
    )


@pytest.mark.parametrize(("kind", "version"), STORED)
def test_stored_estimators_can_be_shown_cloned_and_refitted(kind, version):
    with gzip.open(FOLDER / f"{kind.__name__}-{version}.pkl.gz") as file:
        model, rows, expected = pickle.load(file)
    assert repr(model).startswith(kind.__name__)
    refitted = clone(model).fit(FRAME, response(kind, Y))
    assert outputs(refitted, rows) == outputs(model.fit(FRAME, response(kind, Y)), rows)
    assert_allclose(outputs(refitted, rows)[:4], expected[:4], atol=0.03)


@each(ESTIMATORS)
def test_any_parameter_may_be_newer_than_the_pickle(kind, monkeypatch):
    monkeypatch.setattr(kind, "_former_defaults", {"verbose": True})
    state = kind(random_state=0).fit(FRAME, response(kind, Y)).__getstate__()
    for name in kind().get_params():
        model = kind.__new__(kind)
        model.__setstate__({key: state[key] for key in state.keys() - {name}})
        expected = kind(
            random_state=None if name == "random_state" else 0,
            verbose=name == "verbose",
        )
        assert repr(model) == repr(clone(model)) == repr(expected)


@each([TwoPieceBVS, SpikeSlabQuantileRegressor])
def test_what_format_1_did_not_keep_asks_for_a_refit(kind):
    with gzip.open(FOLDER / f"{kind.__name__}-1.pkl.gz") as file:
        model, _, _ = pickle.load(file)
    assert model.get_support().any()
    assert plotting.plot_inclusion(model, ax=Figure().subplots()).has_data()
    methods = [model.credible_sets, model.set_params(keep="sets").get_support]
    for method in methods + ([model.chain_draws] if kind is TwoPieceBVS else []):
        with pytest.raises(ValueError, match=r"earlier version.*Refit"):
            method()
    assert len(model.fit(FRAME, Y).credible_sets()) == 2


def test_student_errors_are_stored():
    model = TwoPieceBVS(errors=["laplace", "student"], random_state=0).fit(FRAME, Y)
    restored = PublicOnly(io.BytesIO(pickle.dumps(model))).load()
    assert outputs(restored, X[:4]) == outputs(model, X[:4])
    assert restored.df_ == model.df_ < np.inf


def test_a_later_format_is_refused():
    state = TwoPieceBVS().__getstate__() | {"_skbvs_format": FORMAT + 1}
    with pytest.raises(ValueError, match="Upgrade skbvs"):
        TwoPieceBVS().__setstate__(state)


if __name__ == "__main__":
    for kind in ESTIMATORS:
        model, rows = kind(random_state=0).fit(FRAME, response(kind, Y)), X[:4].tolist()
        with gzip.open(FOLDER / f"{kind.__name__}-{FORMAT}.pkl.gz", "xb") as file:
            pickle.dump((model, rows, outputs(model, rows)), file, protocol=4)
