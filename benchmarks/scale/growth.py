"""How the time and the memory of a default fit grow with the table."""

import numpy as np

from benchmarks.harness import peak_mebibytes, resident_mebibytes, run, seconds
from benchmarks.scale.cases import text
from skbvs import TwoPieceBVS
from skbvs.datasets import make_twopiece_regression

# The form of X, and two shapes of which the second has ten times the rows or columns.
STEPS = [
    ("lines", (20_000, 50), (200_000, 50)),
    ("lines", (500, 2000), (500, 20_000)),
    ("curves", (10_000, 30), (100_000, 30)),
    ("curves", (500, 200), (500, 2000)),
    ("sparse", (20_000, 20_000), (200_000, 20_000)),
]


def _fit(form: str, n_rows: int, n_columns: int) -> tuple[float, bool, float]:
    """Also the memory before the data are made."""
    TwoPieceBVS().fit(*make_twopiece_regression(50, 5, random_state=0))
    before, rng = resident_mebibytes("VmRSS"), np.random.default_rng(100)
    if form == "sparse":
        X = text(rng, n_rows, n_columns)[0]
        y = X[:, 20:30].sum(axis=1) + rng.normal(size=n_rows)
    else:
        X, y = make_twopiece_regression(n_rows, n_columns, random_state=0)
    model = TwoPieceBVS(curves=form == "curves", random_state=0)
    return seconds(model.fit, X, y), model.converged_, before


def growth(quick: bool) -> list[dict]:
    """TwoPieceBVS, on the paper's simulation or on words. Memory includes the data."""
    rows = []
    for form, *shapes in [("sparse", (50, 60), (500, 60))] if quick else STEPS:
        found = [peak_mebibytes(_fit, form, *shape) for shape in shapes]
        times, converged, before = np.transpose([fit for fit, _ in found])
        memory = np.array([peak for _, peak in found]) - before
        rows.append(
            {
                "X": form,
                "from, to": ", ".join(f"{n:,} × {p:,}" for n, p in shapes),  # noqa: RUF001
                "seconds": times[1],
                "times the time": times[1] / times[0],
                "MiB": round(memory[1]),
                "times the memory": memory[1] / max(memory[0], 1),
                "converged": converged.all(),
            }
        )
    return rows


if __name__ == "__main__":
    run(growth)
