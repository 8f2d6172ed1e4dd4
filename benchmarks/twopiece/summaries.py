"""Fits to summary statistics beside susie_rss, and beside fits to the rows."""

import re
import time
import warnings
from collections.abc import Iterator
from unittest import mock

import numpy as np

from benchmarks.harness import (
    has_r_package,
    ordinary_sets,
    read_table,
    run,
    run_r,
)
from benchmarks.twopiece.credible_sets import Found, _score, _trait
from skbvs import TwoPieceBVS
from skbvs._data.reduced import mismatch, residuals, summaries
from tests.data.reduced.genotypes import chain, mosaics, summarize, trait, z_scores

ON_ROWS = {"errors": "normal", "spread": False, "sandwich": False}
STUDIES = [  # people, variants, and the share of the variance that the causes explain
    (574, 1001, 0.25),
    (5_000, 500, 0.05),
    (50_000, 500, 0.02),
    (20_000, 200, 0.2),
    (20_000, 40, 0.05),
]


def _genotypes() -> np.ndarray:
    return read_table("data/genotypes/susie_n3.csv.gz").to_numpy(float)


def _ours(z: np.ndarray, R: np.ndarray, n: int) -> Found:
    start = time.process_time()
    sets = TwoPieceBVS(random_state=0).fit_summary(z, R, n).credible_sets().features
    seconds = time.process_time() - start
    return [[int(name[1:]) for name in names] for names in sets], seconds


def _susies(
    zs: list[np.ndarray], R: np.ndarray, n: int, method: str
) -> Iterator[Found]:
    data = np.column_stack([*zs, R])
    numbers = iter(run_r("susie_rss.R", data, str(len(zs)), str(n), method))
    for _ in zs:
        sets = []
        while size := int(next(numbers)):
            sets.append([int(next(numbers)) for _ in range(size)])
        yield sets, next(numbers)


def _compare(traits: list, R: np.ndarray, n: int, peers: list[str]) -> list[dict]:
    """The methods take turns, 30 traits at a time."""
    zs, truths = zip(*traits, strict=True)
    peers = peers if has_r_package("susieR") else []
    results = {"fit_summary": [], **{f"susie_rss, {peer}": [] for peer in peers}}
    for start in range(0, len(zs), 30):
        some = zs[start : start + 30]
        results["fit_summary"] += [_ours(z, R, n) for z in some]
        for peer in peers:
            results[f"susie_rss, {peer}"] += _susies(some, R, n, peer)
    rows, ours = [], np.array([seconds for _, seconds in results["fit_summary"]])
    for method, found in results.items():
        ratios = ours / [seconds for _, seconds in found]
        spans = {"our time over its": _median_and_range(ratios)}
        rows.append({"method": method, **_score(found, truths), **spans})
    return rows


def _median_and_range(values: np.ndarray) -> str:
    return "{:.2g} ({:.2g} to {:.2g})".format(*np.quantile(values, [0.5, 0, 1]))


def _panels(quick: bool) -> Iterator[tuple[str, np.ndarray, np.ndarray, float]]:
    """A study's genotypes, and the correlations of other people."""
    real, rng = _genotypes(), np.random.default_rng(0)
    studies = [("287 real; 287 others", *np.split(rng.permutation(real), 2), 0.3)]
    for n, p, share in STUDIES[: 0 if quick else None]:
        people = (mosaics(real[:, -p:], count, rng) for count in (n, 500))
        studies.append((f"{n:,} by {p:,}", *people, share))
    people = (chain(count, 40, rng) for count in (20_000, 500))
    studies.append(("20,000 by 40, normal", *people, 0.05))
    for name, X, others, share in studies:
        kept = np.flatnonzero(np.ptp(X, axis=0) * np.ptp(others, axis=0))
        kept = kept[: 100 if quick else None]
        yield name, X[:, kept], np.corrcoef(others[:, kept].T), share


def _traits(X: np.ndarray, share: float, count: int) -> list[tuple[np.ndarray, set]]:
    drawn = (trait(X, share, np.random.default_rng(seed)) for seed in range(count))
    return [(z_scores(X, y), causes) for y, causes in drawn]


def same_people(quick: bool) -> list[dict]:
    """200 traits on 574 people and 1,001 variants, with their own correlations."""
    X = _genotypes()[:, : 100 if quick else None]
    drawn = (_trait(X, "normal", seed) for seed in range(2 if quick else 200))
    traits = [(z_scores(X, y), causes) for y, causes in drawn]
    return _compare(traits, np.corrcoef(X.T), len(X), ["default", "variance"])


def other_people(quick: bool) -> list[dict]:
    """60 traits for each study, with the correlations of other people."""
    rows = []
    for name, X, R, share in _panels(quick):
        traits = _traits(X, share, 2 if quick else 60)
        found = _compare(traits, R, len(X), ["default", "ridge"])
        rows += [{"study": name, **row} for row in found]
    return rows


def _named(z: np.ndarray, R: np.ndarray, n: int) -> list[int]:
    """The features that a warning calls flipped."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        names = np.array([f"x{j}" for j in range(len(z))])
        summaries.summary_moments(summaries.align(z, R), n, names)
    return [
        int(j) for each in caught for j in re.findall(r"'x(\d+)'", str(each.message))
    ]


def flips(quick: bool) -> list[dict]:
    """Warnings in 200 clean traits; and in 40 with a flip, those that name it alone."""
    real, rows = _genotypes()[:, : 100 if quick else None], []
    own = "574 real; the same", real, np.corrcoef(real.T), 0.25
    for name, X, R, share in [own, *_panels(quick)]:
        zs = [z for z, _ in _traits(X, share, 2 if quick else 200)]
        rng, spectrum = np.random.default_rng(0), summaries._spectrum(R)
        linked = np.sum(np.abs(R) > 0.8, axis=0) > 2
        with mock.patch.object(summaries, "_spectrum", return_value=spectrum):
            row = {"study": name, "clean": sum(bool(_named(z, R, len(X))) for z in zs)}
            for low, high in [(2, 4), (4, np.inf)]:
                named = []
                for z in zs[:40]:
                    if len(
                        pool := np.flatnonzero(
                            linked & (low < abs(z)) & (abs(z) < high)
                        )
                    ):
                        j = rng.choice(pool)
                        flipped = np.where(np.arange(len(z)) == j, -z, z)
                        named.append(_named(flipped, R, len(X)) == [j])
                row[f"z from {low} to {high}"] = f"{sum(named)} of {len(named)}"
        rows.append(row)
    return rows


def real_sets(quick: bool) -> list[dict]:
    """The largest gap in a probability from the fit to the rows, and between seeds."""
    rows = []
    for name, (X, y) in list(ordinary_sets().items())[: 1 if quick else None]:
        X = X[:, np.ptp(X, axis=0) > 0]
        if X.shape[1] > 250:
            continue
        first, second = (
            TwoPieceBVS(random_state=seed, **ON_ROWS).fit(X, y).inclusion_probabilities_
            for seed in (1, 2)
        )
        root = mismatch.Panel.root
        with mock.patch.object(
            mismatch.Panel, "root", autospec=True, side_effect=root
        ) as spy:
            model = TwoPieceBVS(random_state=0).fit_summary(*summarize(X, y))
        rows.append(
            {
                "set": name,
                "shape": "{:,} by {}".format(*X.shape),
                "from summaries": np.abs(model.inclusion_probabilities_ - first).max(),
                "between seeds": np.abs(second - first).max(),
                "taken for other rows": spy.called,
                "flips named": len(_named(*summarize(X, y))),
            }
        )
    return rows


def unequal_spread(quick: bool) -> list[dict]:
    """Of 100 Dask fits to 5,000 rows by 10 columns, of which x0 has the slope 0.2."""
    import dask.array as da

    errors = {
        "normal": lambda X, rng: rng.normal(size=len(X)),
        "log-normal": lambda X, rng: rng.lognormal(size=len(X)),
        "deviation exp(x1 / 50)": lambda X, rng: rng.normal(0, np.exp(X[:, 1] / 50)),
        "deviation exp(x1 / 10)": lambda X, rng: rng.normal(0, np.exp(X[:, 1] / 10)),
        "deviation |x0 x1|": lambda X, rng: rng.normal(0, np.abs(X[:, 0] * X[:, 1])),
    }
    rows, root = [], residuals.LeastSquares.sandwich_root
    for name, draw in errors.items():
        for spread in ["auto", False][: 1 + ("|" in name)]:
            counts = np.zeros(4, dtype=int)
            for seed in range(1 if quick else 100):
                rng = np.random.default_rng(seed)
                X = rng.normal(size=(5000, 10))
                y = 0.2 * X[:, 0] + draw(X, rng)
                model = TwoPieceBVS(errors="normal", spread=spread, random_state=0)
                with (
                    warnings.catch_warnings(record=True) as caught,
                    mock.patch.object(
                        residuals.LeastSquares,
                        "sandwich_root",
                        autospec=True,
                        side_effect=root,
                    ) as spy,
                ):
                    warnings.simplefilter("always")
                    table = model.fit(da.from_array(X), y).summary()
                covers = table.low.iloc[0] < 0.2 < table.high.iloc[0]
                counts += [spy.called, bool(caught), covers, model.get_support()[1]]
            titles = "adjusted", "warned", "95% interval covers", "x1 selected"
            row = {"errors": name.replace("|", "\\|"), "`spread`": spread}
            rows.append(row | dict(zip(titles, counts, strict=True)))
    return rows


if __name__ == "__main__":
    run(same_people, other_people, flips, real_sets, unequal_spread)
