"""TwoPieceBVS against exact answers."""

import json

import numpy as np

from benchmarks.harness import SHARED, mean_and_error, read_regression, read_table, run
from skbvs import TwoPieceBVS, log_marginal_likelihood
from skbvs.datasets import make_twopiece_regression

PAPER_NOISE = (0.01, 0.01)


def marginals(quick: bool) -> list[dict]:
    """Absolute errors in 120 log marginal likelihoods."""
    table = read_table("reference/twopiece_marginals.csv").fillna({"features": ""})
    table = table[::40] if quick else table
    data = {name: read_regression(name) for name in table.data.unique()}
    rows = []
    for integration, hessian in [
        ("importance", "adjusted"),
        ("importance", "asymptotic"),
        ("laplace", "adjusted"),
        ("laplace", "asymptotic"),
    ]:
        values = [
            log_marginal_likelihood(
                data[row.data][0][row.features.split()],
                data[row.data][1],
                errors=row.errors,
                prior=row.prior,
                quantile=None if np.isnan(row.quantile) else row.quantile,
                noise_prior=PAPER_NOISE,
                integration=integration,
                hessian=hessian,
                random_state=0,
            )
            for row in table.itertuples()
        ]
        errors = np.abs(values - table.log_marginal_likelihood)
        rows.append(
            {
                "integration": integration,
                "hessian": hessian,
                "mean": errors.mean(),
                "largest": errors.max(),
            }
        )
    return rows


def posteriors(quick: bool) -> list[dict]:
    """Largest error in an inclusion probability, and in a family's, over 5 seeds."""
    exact = json.loads((SHARED / "reference/twopiece_posteriors.json").read_text())
    rows = []
    for key in list(exact)[: 1 if quick else None]:
        name, prior = key.split("/")
        row = dict.fromkeys(["data", *exact["dld/mom"]["inclusion_probabilities"]], "")
        row["data"] = key
        for errors, inclusion in exact[key]["inclusion_probabilities"].items():
            fits = [
                TwoPieceBVS(
                    errors=errors, prior=prior, noise_prior=PAPER_NOISE, random_state=s
                ).fit(*read_regression(name))
                for s in range(1 if quick else 5)
            ]
            gaps = [fit.inclusion_probabilities_ - inclusion for fit in fits]
            row[errors] = f"{np.abs(gaps).max():.3f}"
            if errors == "auto":
                gaps = [
                    fit.error_probabilities_[family] - probability
                    for fit in fits
                    for family, probability in exact[key]["error_probabilities"].items()
                ]
                row["family"] = f"{np.abs(gaps).max():.3f}"
        rows.append(row)
    return rows


def coverage(quick: bool) -> list[dict]:
    """Prediction of 500 fresh rows from 200, with 20 features, over 50 data sets."""
    rows = []
    for errors in ("twopiece_normal", "twopiece_laplace"):
        results = []
        for seed in range(2 if quick else 50):
            X, y = make_twopiece_regression(700, 20, errors=errors, random_state=seed)
            model = TwoPieceBVS(prior="imom", random_state=seed).fit(X[:200], y[:200])
            X, y = X[200:], y[200:]
            low, high = model.predict_quantiles(X, [0.05, 0.95]).T
            results.append(
                [np.mean(model.predict(X) - y), np.mean((low < y) & (y < high))]
            )
        bias, covered = (mean_and_error(column, 3) for column in np.transpose(results))
        rows.append({"errors": errors, "bias": bias, "90% interval covers": covered})
    return rows


def stopping(quick: bool) -> list[dict]:
    """Reported standard errors against the spread over 4 seeds, on hard wide data."""
    rows = []
    for n_rows, n_columns in [(60, 5)] if quick else [(80, 2000), (250, 800)]:
        rng = np.random.default_rng(n_rows)
        factors = rng.normal(size=(n_rows, 12))
        loadings = rng.normal(size=(12, n_columns)) * (
            rng.random((12, n_columns)) < 0.25
        )
        X = factors @ loadings + 0.7 * rng.normal(size=(n_rows, n_columns))
        y = factors[:, :4] @ [1, 0.7, 0.5, 0.3] + 0.7 * rng.standard_t(5, n_rows)
        fits = [
            TwoPieceBVS(prior="imom", random_state=s).fit(X, y)
            for s in range(2 if quick else 4)
        ]
        spread = np.var([fit.inclusion_probabilities_ for fit in fits], axis=0, ddof=1)
        errors = np.array([fit.inclusion_std_errors_ for fit in fits])
        rows.append(
            {
                "rows": n_rows,
                "columns": n_columns,
                "converged": sum(fit.converged_ for fit in fits),
                "largest standard error": errors.max(),
                "ratio": np.sqrt(spread.sum() / np.mean(errors**2, axis=0).sum()),
            }
        )
    return rows


if __name__ == "__main__":
    run(marginals, posteriors, coverage, stopping)
