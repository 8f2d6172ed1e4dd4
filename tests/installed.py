"""Check an installed skbvs, from outside the checkout.

`python -I installed.py` fits the estimators, and needs no extra.
`python -I installed.py README.md` runs the examples of that page instead.
"""

import doctest
import os
import pickle
import sys
import sysconfig
from pathlib import Path

import numpy as np

import skbvs


def check_files():
    package = Path(skbvs.__file__).parent.resolve()
    assert package.parent == Path(sysconfig.get_path("platlib")).resolve(), package
    assert (package / "py.typed").exists()
    compiled = [*package.rglob("*.so"), *package.rglob("*.pyd")]
    stubs = [path.with_name(path.name.split(".")[0] + ".pyi") for path in compiled]
    assert stubs
    assert all(stub.exists() for stub in stubs)


def check_examples(page):
    os.environ["MPLBACKEND"] = "agg"
    failed, attempted = doctest.testfile(
        page, module_relative=False, optionflags=doctest.ELLIPSIS, encoding="utf-8"
    )
    assert attempted, f"{page} has no examples"
    assert not failed
    print(f"The {attempted} examples in {Path(page).name} pass")


def check_estimators():
    X, y = skbvs.datasets.make_twopiece_regression(
        200, 3, coef=[2, -1], errors="laplace", random_state=0
    )
    for model in [
        skbvs.TwoPieceBVS(random_state=0),
        skbvs.TwoPieceBVS(search="enumerate", errors="laplace", random_state=0),
        skbvs.SpikeSlabQuantileRegressor(random_state=0),
        skbvs.SpikeSlabQuantileRegressor(method="mean_field"),
        skbvs.EPRegressor(random_state=0),
    ]:
        model = pickle.loads(pickle.dumps(model.fit(X, y)))
        np.testing.assert_allclose(model.coef_, [2, -1, 0], atol=0.3)
    selector = skbvs.LogisticBVS(threshold=0.9, random_state=0).fit(X, y > 0)
    np.testing.assert_array_equal(selector.get_support(), [True, True, False])
    data, truth = skbvs.datasets.make_graph_data(500, 6, random_state=0)
    graph = skbvs.QuantileGraphicalModel(n_jobs=2, random_state=0).fit(data)
    np.testing.assert_array_equal(graph.adjacency_, truth)
    print(f"skbvs {skbvs.__version__} works in {Path(skbvs.__file__).parent}")


if __name__ == "__main__":
    check_files()
    if len(sys.argv) > 1:
        check_examples(sys.argv[1])
    else:
        check_estimators()
