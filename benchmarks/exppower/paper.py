"""Section 5 of Salazar, Ferreira and Migon (2012)."""

from itertools import product

import numpy as np
from scipy import special, stats

from benchmarks.harness import mean_and_error, run
from skbvs import EPRegressor


def _estimate(n_rows: int, shape: float, prior: str, seed: int) -> list[float]:
    """For the shape and the scale: is it covered, and the mode's relative error."""
    generator = np.random.default_rng([seed, n_rows])
    X = generator.normal(2, size=(n_rows, 1))
    noise = stats.gennorm.rvs(shape, size=n_rows, random_state=generator)
    y = 1.5 - 3 * X[:, 0] + noise / special.gamma(1 + 1 / shape)
    summary = EPRegressor(prior=prior, random_state=seed).fit(X, y).summary()
    _, mode, low, high = summary.loc[["shape", "scale"]].to_numpy().T
    truth = np.array([shape, 1])
    return [*((low <= truth) & (truth <= high)), *(mode / truth - 1)]


def _root_mean_square(errors: np.ndarray) -> str:
    """With its standard error, by the delta method."""
    root = np.sqrt(np.mean(errors**2))
    return mean_and_error(root / 2 + errors**2 / (2 * root), 3)


def frequentist(quick: bool) -> list[dict]:
    """Coverage of 95% intervals, and relative error of modes, over 1,500 data sets."""
    settings = list(product((30, 50, 100), (1, 2, 3), ("jeffreys", "uniform")))
    rows = []
    for n_rows, shape, prior in settings[: 2 if quick else None]:
        seeds = range(2 if quick else 1500)
        results = np.array([_estimate(n_rows, shape, prior, s) for s in seeds]).T
        rows.append(
            {
                "n": n_rows,
                "p": shape,
                "prior": prior,
                "covers p": mean_and_error(results[0], 3),
                "covers the scale": mean_and_error(results[1], 3),
                "error in p": _root_mean_square(results[2]),
                "error in the scale": _root_mean_square(results[3]),
            }
        )
    return rows


if __name__ == "__main__":
    run(frequentist)
