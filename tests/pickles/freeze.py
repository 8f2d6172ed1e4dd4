"""Store fitted estimators, with what they gave, in a folder named for a release.

Run it once for each release, with that release's own build on the path:

    PYTHONPATH=<the built release> python tests/pickles/freeze.py <its commit>

It refuses a folder that exists, since a release's files are never made again.
"""

import gzip
import hashlib
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import skbvs

# A release skips the cases that use what it did not yet offer.
CASES = {
    "twopiece": ("TwoPieceBVS", {}),
    "twopiece_wide": ("TwoPieceBVS", {}),
    "twopiece_forced": ("TwoPieceBVS", {"always_include": ["x2"], "quantile": 0.7}),
    "twopiece_enumerated": ("TwoPieceBVS", {"search": "enumerate", "prior": "mom"}),
    "quantile": ("SpikeSlabQuantileRegressor", {}),
    "quantile_vb": ("SpikeSlabQuantileRegressor", {"method": "vb", "quantile": 0.3}),
    "exppower": ("EPRegressor", {}),
    "graph": ("QuantileGraphicalModel", {}),
    "graph_standardized": ("QuantileGraphicalModel", {"marginals": "standardize"}),
    "logistic": ("LogisticBVS", {}),
    "counts": ("CountBVS", {}),
    "survival": ("SurvivalBVS", {}),
}
CALLS = {
    "predict": lambda model, X: model.predict(X),
    "predict_proba": lambda model, X: model.predict_proba(X),
    "predict_quantiles": lambda model, X: model.predict_quantiles(X, [0.1, 0.9]),
    "predict_survival": lambda model, X: model.predict_survival(X, [0.5, 2]),
    "return_std": lambda model, X: model.predict(X, return_std=True),
    "transform": lambda model, X: model.transform(X),
    "summary": lambda model, X: model.summary(),
    "sample_posterior": lambda model, X: model.sample_posterior(5, random_state=0),
    "top_models": lambda model, X: model.top_models(),
    "credible_sets": lambda model, X: model.credible_sets(),
    "chain_draws": lambda model, X: model.chain_draws()["coef"][:, -1],
    "edges": lambda model, X: model.edges(),
}


def training_data(case):
    """RandomState's streams never change, so every release sees the same numbers."""
    rng = np.random.RandomState(0)
    X = rng.normal(size=(60, 80 if case.endswith("wide") else 4))
    X[:, 3] = X[:, 0] + 0.05 * X[:, 3]
    z = X[:, 0] - 0.7 * X[:, 1] + 0.3 * rng.laplace(size=60)
    X = pd.DataFrame(X).add_prefix("x")
    if case.startswith("graph"):
        return X.assign(z=z), None
    times = pd.DataFrame({"time": np.exp(np.minimum(z, 1)), "event": z < 1})
    counts = rng.poisson(np.exp(1 + z / 2))
    return X, {"logistic": z > 0, "counts": counts, "survival": times}.get(case, z)


def plain(value):
    """As built-in types, which any version of any library can read."""
    if isinstance(value, pd.DataFrame):
        return {name: plain(column.tolist()) for name, column in value.items()}
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return (value.toarray() if sparse.issparse(value) else np.asarray(value)).tolist()


def record(model, X):
    """Its parameters, its public attributes, and the result of each call it takes."""
    found = {k: v for k, v in vars(model).items() if not k.startswith("_")}
    for name, call in CALLS.items():
        try:
            found[f"{name}()"] = call(model, X)
        except (AttributeError, TypeError, ValueError):  # This estimator lacks it.
            continue
    return plain(found)


def main(release):
    folder = Path(__file__).parent / release
    folder.mkdir()
    print(f"Freezing {Path(skbvs.__file__).parent} in {folder}")
    sums = []
    for case, (name, settings) in CASES.items():
        if hasattr(skbvs, name):
            X, y = training_data(case)
            model = getattr(skbvs, name)(random_state=0, **settings).fit(X, y)
            stored = gzip.compress(pickle.dumps((model, record(model, X[:4])), 4))
            (folder / f"{case}.pkl.gz").write_bytes(stored)
            sums.append(f"{hashlib.sha256(stored).hexdigest()}  {case}.pkl.gz\n")
    (folder / "SHA256SUMS").write_text("".join(sums))


if __name__ == "__main__":
    main(*sys.argv[1:])
