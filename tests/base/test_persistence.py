"""Stored estimators. tests/pickles/freeze.py makes a folder for each release."""

import gzip
import hashlib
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
    SurvivalBVS,
    TwoPieceBVS,
    plotting,
)
from skbvs._base.persistence import FORMAT
from tests.estimators import (
    ESTIMATORS,
    REGRESSORS,
    each,
    response,
    simulate,
)
from tests.pickles import freeze

FOLDER = Path(__file__).parents[1] / "pickles"
X, Y = simulate(60, 3)
FRAME = pd.DataFrame({"a": X[:, 0], "b": X[:, 1] + X[:, 0], "c": X[:, 2]})
RELEASES = {"7316c34": 1, "e9992c1": 2}  # their formats
STORED = [
    path.relative_to(FOLDER).as_posix()
    for release in RELEASES
    for path in sorted((FOLDER / release).glob("*.pkl.gz"))
]


def load(name):
    with gzip.open(FOLDER / name) as file:
        return PublicOnly(file).load()


def assert_holds(found, expected, name=""):
    """All that was recorded is there still. There may be more keys or columns."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value, f"{name} {key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), name
        for new, old in zip(found, expected, strict=True):
            assert_holds(new, old, name)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-9), name
    else:
        assert found == expected, name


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


@pytest.mark.parametrize(("release", "version"), RELEASES.items())
def test_each_release_has_its_own_files_unchanged(release, version):
    folder = FOLDER / release
    lines = (folder / "SHA256SUMS").read_text().splitlines()
    sums = dict(line.split()[::-1] for line in lines)
    assert {path.name for path in folder.glob("*.gz")} == sums.keys()
    for name, digest in sums.items():
        stored = (folder / name).read_bytes()
        assert hashlib.sha256(stored).hexdigest() == digest
        assert b"_skbvs_format\x94K%c" % version in gzip.decompress(stored)


@pytest.mark.parametrize("name", STORED)
def test_stored_estimators_open_whole_and_give_what_they_gave(name):
    model, expected = load(name)
    features, y = freeze.training_data(Path(name).name.split(".")[0])
    assert_holds(freeze.record(model, features[:4]), expected)
    assert repr(model).startswith(type(model).__name__)
    again = pickle.loads(pickle.dumps(model))
    assert_holds(freeze.record(again, features[:4]), expected)

    # A later model may be better, so a refit need only predict much the same.
    refitted = clone(model).fit(features, y)
    assert vars(model).keys() == vars(refitted).keys()
    old, new = (np.ravel(m.predict(features)) * 1.0 for m in (model, refitted))
    assert np.corrcoef(old, new)[0, 1] > 0.9
    assert_allclose(np.ravel(model.fit(features, y).predict(features)), new)


@pytest.mark.parametrize("release", RELEASES)
def test_forced_columns_are_marked_in_stored_estimators(release):
    model, _ = load(f"{release}/twopiece_forced.pkl.gz")
    assert model.summary().forced.tolist() == [0, 0, 1, 0]


def test_stored_survival_models_give_survival_functions():
    model, _ = load("e9992c1/survival.pkl.gz")
    rows = freeze.training_data("survival")[0][:1]
    (function,) = model.predict_survival_function(rows)
    assert_allclose(function([0.5, 2]), model.predict_survival(rows, [0.5, 2])[0])
    with pytest.raises(ValueError, match=r"earlier version.*Refit"):
        model.predict_survival_function(rows, return_array=True)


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


@pytest.mark.parametrize("case", ["twopiece", "quantile"])
def test_what_format_1_did_not_keep_asks_for_a_refit(case):
    model, _ = load(f"7316c34/{case}.pkl.gz")
    assert model.get_support().any()
    assert plotting.plot_inclusion(model, ax=Figure().subplots()).has_data()
    methods = [model.credible_sets, model.set_params(keep="sets").get_support]
    for method in methods + ([model.chain_draws] if case == "twopiece" else []):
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
