"""False discoveries under weights that are not counts."""

from unittest import mock

import numpy as np

from benchmarks.harness import run
from skbvs import CountBVS, LogisticBVS, SurvivalBVS, TwoPieceBVS
from skbvs._base import estimator
from tests.simulations import WEIGHTINGS, discoveries


def false_discoveries(quick: bool) -> list[dict]:
    """Three effects among 25 columns, in 600 rows; 100 data sets for each row."""
    rows, n_sets = [], 1 if quick else 100
    for kind in (TwoPieceBVS, LogisticBVS, CountBVS, SurvivalBVS):
        for weighting in WEIGHTINGS[: 1 if quick else None]:
            n_selected, rate, claimed = discoveries(kind, weighting, n_sets)
            with mock.patch.object(estimator, "REFIT_FROM", np.inf):
                _, by_kish, _ = discoveries(kind, weighting, n_sets)
            rows.append(
                {
                    "estimator": kind.__name__,
                    "weights": weighting,
                    "selected": n_selected,
                    "false discovery rate": f"{rate:.3f}",
                    "claimed": f"{claimed:.3f}",
                    "rate at Kish's size": f"{by_kish:.3f}",
                }
            )
    return rows


if __name__ == "__main__":
    run(false_discoveries)
