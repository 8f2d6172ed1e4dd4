"""Judge the spread of the errors from sums over the rows, and allow for it.

doc/methods/summaries.md has the formulas.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from skbvs._data.names import listing
from skbvs._data.reduced.distributed import standardized
from skbvs._data.reduced.moments import root_of_scores
from skbvs._data.reduced.sums import FullFit, ResidualSums, Totals
from skbvs._data.warn import warn
from skbvs._typing import Floats

_NULL = 1e-12  # A share of the variance that is only rounding.
# benchmarks/twopiece/summaries.py shows the effect of these two. The test has this
# level, and a warning needs the variance to change by this share in a deviation.
_LEVEL, _MATERIAL = 0.01, 0.1
_DOMINANT = 0.9  # one row's share of the squared residuals


class LeastSquares:
    """The regression of y on all the standardised columns, with an intercept."""

    def __init__(self, totals: Totals, kish: float) -> None:
        deviations, correlations = standardized(totals)
        sizes, axes = np.linalg.eigh(correlations[:-1, :-1])
        kept = sizes > _NULL * sizes[-1]
        self._root = np.sqrt(sizes[kept, None]) * axes.T[kept]
        self._whitening = self._root / sizes[kept, None]
        effects = self._whitening @ correlations[-1, :-1]
        left = correlations[-1, -1] - effects @ effects
        self.fit = FullFit(
            totals.means,
            np.where(deviations > 0, deviations, np.inf),
            slopes=effects @ self._whitening,
            signal=float(np.linalg.norm(effects)),
            noise=np.sqrt(left) if left > _NULL else 0.0,
            weight=totals.weight,
            kish=kish,
        )

    def sandwich_root(self, meat: Floats, n_samples: float) -> Floats:
        """That of a regression whose slopes have the sandwich covariance.

        No direction becomes more precise than under equal spread, since a few rows with
        small residuals, such as those of a rare dummy, would then settle a slope.
        """
        ratios, axes = np.linalg.eigh(self._whitening @ meat @ self._whitening.T)
        gains = np.sqrt((n_samples - 1) / np.maximum(ratios, 1)) / self.fit.noise
        slopes = gains[:, None] * axes.T @ self._root
        scores = slopes @ self.fit.slopes
        return root_of_scores(slopes, scores, 0 * scores, self.fit.noise, n_samples)


def spread_changes(found: ResidualSums, n_samples: float) -> Floats:
    """For each column and the fitted mean, the share by which it changes the variance.

    That is for one deviation of its stronger shape, and is 0 unless a score test finds
    it, with Bonferroni's correction. Each score takes the larger of Koenker's variance
    and its own, as either can be far too small with heavy tails or a rare dummy.
    """
    variances = np.maximum(found.variances, found.variance * found.sizes) / n_samples
    bound = special.ndtri(_LEVEL / 2 / len(variances)) ** 2
    clear = (found.trends**2 > bound * variances) & (found.sizes > _NULL)
    changes = np.abs(found.trends) / np.sqrt(np.where(clear, found.sizes, np.inf))
    return changes.reshape(2, -1).max(axis=0)


def warn_of_spread(changes: Floats, names: NDArray[np.object_], allowed: bool) -> None:
    """`allowed` says whether the likelihood allows for it."""
    if changes.max() <= _MATERIAL:
        return
    causes = names[changes[:-1] > _MATERIAL]
    cause = f"columns {listing(causes)}" if len(causes) else "the fitted mean"
    harm = (
        "The probabilities and the slopes' intervals allow for that, but predictive "
        "intervals have one width in every row. To model the spread, fit a sample of "
        "the rows in memory."
        if allowed
        else "These settings assume equal spread, so the probabilities and intervals "
        "can be too sure. Leave spread and prior at 'auto' to allow for it."
    )
    warn(
        f"The spread of the errors changes with {cause}, and Dask data are reduced to "
        f"sums of products, which hold no model of it. {harm} Set spread=False and "
        "sandwich=False to assume equal spread without this warning."
    )


def warn_of_outlier(found: ResidualSums) -> None:
    if found.largest > _DOMINANT:
        warn(
            f"One row holds {min(found.largest, 1):.0%} of the squared residuals. That "
            "outlier dominates the scale of the errors, which hides effects. Check the "
            "least and the greatest values of y, or transform it."
        )
