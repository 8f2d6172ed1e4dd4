"""What the sampler is given for an outcome whose likelihood is `Rowwise`."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skbvs._typing import Floats
from skbvs.selection.likelihoods._families import Sampled
from skbvs.selection.likelihoods._rows import Rows
from skbvs.selection.likelihoods.rowwise._rowwise import Rowwise


@dataclass(frozen=True)
class RowwiseFamily(Sampled):
    """Its arrays over rows are padded."""

    name: str
    kernel: type[Rowwise]
    weights: Floats
    # A row's mean curvature near the posterior, times the unit for squared slopes.
    information: float = field(default=1.0, kw_only=True)

    def likelihood(self, rows: Rows) -> Rowwise:
        return self.kernel(rows, self)

    def start(self, scale: float, generator: np.random.Generator) -> tuple[float, ...]:
        return scale, 0.0, 0.0

    def steered(self, rows: Rows, residual: Floats) -> "RowwiseFamily":
        """With proposals for its own parameters that suit a typical `residual`."""
        return self


@dataclass(frozen=True)
class LinkFamily(RowwiseFamily):
    y: Floats
    origins: Floats
    unit: float  # 1 over a row's information at the mean of y, with no overdispersion


class Outcome(NamedTuple):
    """Chains start from a weighted least-squares fit to `guess`."""

    families: tuple[RowwiseFamily, ...]
    guess: Floats  # at each row's linear predictor
    precisions: Floats  # of those guesses, up to a factor
    # With several predictors, the above are for the rows of a `Stack` of these.
    contrasts: Floats | None = None
