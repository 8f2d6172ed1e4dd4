"""What is latent in the rows: the scores of some cells, factors, and a weight each."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack
from sklearn.utils.extmath import randomized_svd

from skbvs._typing import Floats
from skbvs.graph.joint._latent import draw_cells
from skbvs.graph.joint._regressions import Regressions
from skbvs.graph.joint._scores import ScoreTable

# The degrees of freedom that the rows may have. The last stands for normal rows, and is
# as probable as the rest together.
_DEGREES = np.array([3, 4, 6, 9, 14, 22, 36, 60, 100, 1e5])
_LOG_PRIOR = np.log(np.where(_DEGREES > 100, len(_DEGREES) - 1, 1))
_MEAN_LOG_VARIANCE = np.log(_DEGREES / 2) - special.digamma(_DEGREES / 2)
_LOADING_RIDGE = 2.0  # their prior precision: that of the slopes, from 300 rows on


class FactorConditional(NamedTuple):
    """Their normal distribution, given the scores of a row whose weight is 1."""

    slopes: Floats
    root: Floats  # of their covariance, and symmetric

    def towards(self, other: "FactorConditional") -> "FactorConditional":
        """A step of a running mean, over about the last 25 draws."""
        return FactorConditional(
            *(a + (b - a) / 25 for a, b in zip(self, other, strict=True))
        )


class Latent(NamedTuple):
    """One chain's values."""

    scores: Floats | None  # None if they are the table's
    factors: Floats  # a row for each
    weights: Floats | None  # None if they are all 1
    conditional: FactorConditional | None = None


def first_latent(
    table: ScoreTable, n_factors: int, generator: np.random.Generator
) -> Latent:
    """The factors start at a draw under probabilistic principal components.

    The components themselves would leave scores with a fixed sum, and a complete graph.
    """
    n_nodes, n_rows = table.scores.shape
    if not n_factors:
        return Latent(None, np.empty((0, n_rows)), None)
    _, sizes, components = randomized_svd(table.scores, n_factors, random_state=0)
    rest = (np.sum(table.scores**2) - sizes @ sizes) / (n_nodes - n_factors)
    doubt = np.clip(rest / (sizes[:, None] ** 2 + 1e-300), 0, 1)
    noise = np.sqrt(doubt) * generator.standard_normal(components.shape)
    return Latent(None, np.sqrt(n_rows * (1 - doubt)) * components + noise, None)


class Shifts:
    """The scores are `loadings.T` times a row of ones and the factors, plus `own`.

    The factors are drawn from `latent.conditional`. With `learns` they are drawn from
    the conditional that the current graph implies, and `latent.conditional` is the
    running mean of those distributions.
    """

    def __init__(self, table: ScoreTable, latent: Latent, learns: bool = False) -> None:
        self._conditional, self._learns = latent.conditional, learns
        self._cells = table.cells
        # Mostly latent rows cannot show their own size, and their weights would wander.
        self._is_weighted = table.latent_share < 0.5
        self.scores = table.scores if latent.scores is None else latent.scores
        if len(self._cells.rows):
            self.scores = self.scores.copy()
        self._common = np.vstack([np.ones(self.scores.shape[1]), latent.factors])
        self._weights = latent.weights
        self.freedom = self.scores.shape[1] - len(self._common)
        self._regress()

    @property
    def latent(self) -> Latent:
        scores = self.scores if len(self._cells.rows) else None
        return Latent(scores, self._common[1:], self._weights, self._conditional)

    @property
    def work(self) -> float:
        """The cost of `renew`, beyond what the kernels count."""
        return 2e5 + self.scores.size * (20 + len(self.scores) / 8)

    def products(self) -> tuple[Floats, Floats]:
        """The arguments of `Regressions.refit`."""
        weighted = self._weigh(self.own)
        gram = weighted @ weighted.T
        # A prior on the loadings, like that on slopes, keeps a factor from becoming a
        # copy of one column, whose variance would vanish.
        penalty = _LOADING_RIDGE * np.sum(self.loadings[1:] ** 2, axis=0)
        gram.flat[:: len(gram) + 1] += penalty
        return gram, gram

    def renew(self, regressions: Regressions, generator: np.random.Generator) -> bool:
        """Draw everything latent. True if that has changed the products."""
        regressions.draw(generator)
        has_cells, has_factors = len(self._cells.rows) > 0, len(self._common) > 1
        if has_cells or has_factors:
            self._draw_loadings(generator)
        if has_cells:
            spreads = 1 / self._weigh(self._common[0])
            draw_cells(
                regressions, self._cells, self.scores, self.own, spreads, generator
            )
        if has_factors:
            conditional = self._conditional
            if self._learns or conditional is None:
                conditional = self._learn_conditional(regressions)
                self._conditional = (
                    self._conditional.towards(conditional)
                    if self._conditional
                    else conditional
                )
            self._draw_factors(conditional, generator)

        was_normal = self._weights is None
        if self._is_weighted:
            pulls, factors = regressions.times_precision(self.own), self._common[1:]
            distances = np.einsum("ij,ij->j", self.own, pulls) + np.sum(factors**2, 0)
            self._weights = draw_weights(
                distances, len(pulls) + len(factors), generator
            )
        if was_normal and self._weights is None and not (has_cells or has_factors):
            return False
        self._regress()
        return True

    def _weigh(self, values: Floats) -> Floats:
        return values if self._weights is None else values * np.sqrt(self._weights)

    def _regress(self) -> None:
        """Take out the intercepts and the factors, by weighted least squares."""
        common = self._weigh(self._common)
        gram = common @ common.T + 1e-9 * np.eye(len(common))
        self._root = lapack.dtrtri(lapack.dpotrf(gram)[0])[0]
        self.loadings = self._root @ (
            self._root.T @ self._weigh(common) @ self.scores.T
        )
        self.own = self.scores - np.dot(self.loadings.T, self._common)

    def _draw_loadings(self, generator: np.random.Generator) -> None:
        """The noise is a random sum of the rows, so no covariance is ever formed."""
        noise = np.asarray(generator.standard_normal(self._common.shape))
        noise = self._weigh(noise) @ self.own.T
        step = self._root @ noise / np.sqrt(self.freedom)
        self.loadings += step
        self.own -= np.dot(step.T, self._common)

    def _learn_conditional(self, regressions: Regressions) -> FactorConditional:
        """A factor is a node that neighbours every other, and has a variance of 1."""
        loadings = self.loadings[1:]
        pull = regressions.times_precision(np.ascontiguousarray(loadings.T))
        information = loadings @ pull
        # The regressions need not quite agree on a positive definite precision.
        values, vectors = np.linalg.eigh(information + information.T)
        root = vectors / np.sqrt(1 + np.maximum(values / 2, 0)) @ vectors.T
        return FactorConditional(root @ root @ pull.T, root)

    def _draw_factors(
        self, conditional: FactorConditional, generator: np.random.Generator
    ) -> None:
        factors = self._common[1:]
        noise = generator.normal(size=factors.shape) / self._weigh(self._common[0])
        drawn = (
            conditional.slopes @ self.scores - conditional.slopes @ self.loadings[:1].T
        )
        drawn += conditional.root @ noise
        self.own -= np.dot(self.loadings[1:].T, drawn - factors)
        self._common[1:] = drawn


def draw_weights(
    distances: Floats, dimension: int, generator: np.random.Generator
) -> Floats | None:
    """Draw the weights of multivariate t rows from their squared distances.

    The degrees of freedom are drawn first, with the weights integrated out. Each value
    gets the scale at which the mean logarithm of the distances is as expected. The
    weights have a mean of 1, or are None if the rows are drawn to be normal.
    """
    distances = np.maximum(distances, np.abs(distances).mean() / 100 + 1e-300)
    expected = special.digamma(dimension / 2) + np.log(2) + _MEAN_LOG_VARIANCE
    log_scales = expected - np.log(distances).mean() - np.log(_DEGREES)
    ratios = np.outer(np.exp(log_scales), distances)
    shapes = (_DEGREES + dimension) / 2
    log_likelihood = len(distances) * (
        dimension / 2 * log_scales - special.betaln(_DEGREES / 2, dimension / 2)
    ) - shapes * np.log1p(ratios).sum(axis=1)
    noise = generator.gumbel(size=len(_DEGREES))
    chosen = np.argmax(log_likelihood + _LOG_PRIOR + noise)
    if chosen == len(_DEGREES) - 1:
        return None
    weights = generator.standard_gamma(shapes[chosen], len(distances))
    weights /= 1 + ratios[chosen]
    return weights / weights.mean()
