"""The prior on the variance of random effects, the same for every likelihood."""

from typing import NamedTuple

import numpy as np


class SharePrior(NamedTuple):
    """On the share t^2 / (t^2 + unit), for effects with the deviation t.

    The unit is the likelihood's. The share is zero unless the term is present, and then
    its ratio to `max_share`, raised to `power`, is uniform. That density is
    multiplied by 1 less the share, raised to `damping`.
    """

    presence: float
    power: float
    max_share: float
    damping: float = 0.0  # only for a term that is always present

    def scale(self, level: float, unit: float) -> float:
        """That quantile of t, if the term is present and not damped."""
        share = self.max_share * level ** (1 / self.power)
        return float(np.sqrt(unit * share / (1 - share)))


# Then t is half-Student, with 2 degrees of freedom: it may be nothing, or very large.
CLUSTER_PRIOR = SharePrior(presence=1.0, power=0.5, max_share=1.0)
