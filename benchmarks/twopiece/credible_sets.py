"""Credible sets on real genotypes, beside susieR's."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import has_r_package, read_table, run, run_r, tuned
from skbvs import TwoPieceBVS
from tests.simulations import copies

ERRORS = {  # of variance 1
    "normal": lambda rng, n: rng.normal(size=n),
    "t₃": lambda rng, n: rng.standard_t(3, n) / np.sqrt(3),
    "log-normal": lambda rng, n: rng.lognormal(size=n) / np.sqrt(np.e * (np.e - 1)),
}
Found = tuple[list[list[int]], float]  # the sets, and the seconds


def _trait(X: np.ndarray, errors: str, seed: int) -> tuple[np.ndarray, set[int]]:
    """Three causes with normal effects explain a quarter of the variance."""
    rng = np.random.default_rng(seed)
    causes = rng.choice(np.flatnonzero(X.std(axis=0)), 3, replace=False)
    signal = X[:, causes] @ rng.normal(size=3)
    y = signal / signal.std() + np.sqrt(3) * ERRORS[errors](rng, len(X))
    return y, set(causes.tolist())


def _ours(X: np.ndarray, y: np.ndarray) -> Found:
    start = time.perf_counter()
    sets = TwoPieceBVS(random_state=0).fit(X, y).credible_sets().features
    seconds = time.perf_counter() - start
    return [[int(name[1:]) for name in names] for names in sets], seconds


def _susies(X: np.ndarray, traits: list[np.ndarray]) -> Iterator[Found]:
    numbers = iter(run_r("susie.R", np.column_stack([*traits, X]), str(len(traits))))
    for _ in traits:
        sets = []
        while size := int(next(numbers)):
            sets.append([int(next(numbers)) for _ in range(size)])
        yield sets, next(numbers)


def _score(results: list[Found], truths: tuple[set[int], ...]) -> dict:
    pairs = list(zip(results, truths, strict=True))
    sets = [(set(s), causes) for (found, _), causes in pairs for s in found]
    sizes = [len(members) for members, _ in sets]
    return {
        "sets": len(sets),
        "hold a cause": np.mean([bool(members & causes) for members, causes in sets]),
        "causes found": sum(len(c & set().union(*found)) for (found, _), c in pairs),
        "median size": np.median(sizes),
        "mean size": np.mean(sizes),
        "mean seconds": np.mean([seconds for _, seconds in results]),
    }


def genotypes(quick: bool) -> list[dict]:
    """200 traits for each error distribution, on 574 people and 1,001 variants."""
    X, rows = read_table("data/genotypes/susie_n3.csv.gz").to_numpy(float), []
    for errors in ERRORS:
        traits, truths = zip(
            *(_trait(X, errors, seed) for seed in range(2 if quick else 200)),
            strict=True,
        )
        results = {"TwoPieceBVS": [_ours(X, y) for y in traits]}
        if has_r_package("susieR"):
            results["susieR"] = list(_susies(X, list(traits)))
        for method, found in results.items():
            rows.append({"errors": errors, "method": method, **_score(found, truths)})
    return rows


def many_copies(quick: bool) -> list[dict]:
    """Of 40 fits to 300 copies of a cause and 300 other columns, those with a set."""
    rows = []
    for most in [TwoPieceBVS._tuning.max_block, 3, np.inf][: 1 if quick else None]:
        rows.append({"`max_block`": most})
        for changed in (0, 0.05, 0.2, 0.3):
            with tuned(TwoPieceBVS, max_block=most):
                fits = [
                    _ours(*copies(TwoPieceBVS, seed, changed=changed))[0]
                    for seed in range(1 if quick else 40)
                ]
            found = sum(any(min(members) < 300 for members in sets) for sets in fits)
            rows[-1][f"correlation {(1 - changed) ** 2:.2f}"] = found
    return rows


if __name__ == "__main__":
    run(genotypes, many_copies)
