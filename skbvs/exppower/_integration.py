"""Integrate the coefficients at each node, and measure how well that went."""

from typing import NamedTuple

import numpy as np
from scipy import special

from skbvs._kernels.arrays import blocks
from skbvs._mcmc.workers import progress_bar
from skbvs._typing import Floats
from skbvs.exppower._basis import Basis
from skbvs.exppower._grid import Grid, Node
from skbvs.exppower._points import (
    MAX_GRID_SIZE,
    Points,
    lattice_points,
    log_gamma_quantile,
    sobol_points,
)
from skbvs.exppower._powers import log_power_sums

_GOAL = 12000  # effective draws: interval ends within about 1% of their width
_FIRST_DRAWS = 2**14
_MAX_DRAWS = 2**18
_MIN_DRAWS = 2**11
_MAX_RESIDUALS = 3e8  # in a round: a second or two
_MAX_COEFFICIENTS = 2**22  # over all the draws of a round
_MAX_ROUNDS = 5
_TILE = 2**18  # residuals at a time, to stay in the cache
_TILE_ROWS = 1024


class NodeSample(NamedTuple):
    coef: Floats
    log_scale: Floats
    weights: Floats  # which sum to 1
    log_density: float  # of the root


class Integral(NamedTuple):
    samples: list[NodeSample]
    effective_size: float


def integrate(
    basis: Basis,
    grid: Grid,
    exponent: float,
    method: str,
    generator: np.random.Generator,
    verbose: bool,
) -> Integral:
    size = basis.Q.shape[1]
    if method == "newton_cotes" and size > MAX_GRID_SIZE:
        raise ValueError(
            f"integration='newton_cotes' is limited to {MAX_GRID_SIZE} coefficients, "
            f"the intercept included; there are {size}. Use integration='auto'."
        )
    weigh = _Weigher(basis, exponent, verbose)
    if method == "newton_cotes":
        freedom = exponent - size
        points = [lattice_points(size, freedom, generator) for _ in grid.nodes]
        return weigh(grid.nodes, points)
    if method == "laplace":
        return _laplace(weigh, grid.nodes, generator)
    return _importance(weigh, grid.nodes, generator)


class _Weigher:
    """Evaluates the posterior at points around the nodes."""

    def __init__(self, basis: Basis, exponent: float, verbose: bool) -> None:
        self.n_rows, self.size = basis.Q.shape
        self.freedom = exponent - self.size
        self._n_samples = basis.n_samples
        self._Q = basis.Q if basis.single is None else basis.single
        self._float = self._Q.dtype.type
        self._residual = basis.residual.astype(self._float)
        self._sample_weight = basis.sample_weight.astype(self._float)
        self._exponent = exponent
        self._verbose = verbose

    @property
    def most_draws(self) -> int:
        affordable = min(
            _MAX_RESIDUALS / (self.n_rows * (1 + self.size / 100)),
            _MAX_COEFFICIENTS / (self.size + 1),
        )
        return int(np.clip(affordable, _MIN_DRAWS, _MAX_DRAWS))

    def __call__(self, nodes: list[Node], points: list[Points]) -> Integral:
        samples = []
        with progress_bar(self._verbose, "shapes", len(nodes)) as progress:
            for node, node_points in zip(nodes, points, strict=True):
                samples.append(self._weigh(node, node_points))
                progress.update()
        shares = special.softmax([sample.log_density for sample in samples])
        squares = [sample.weights @ sample.weights for sample in samples]
        return Integral(samples, float(1 / (shares**2 @ squares)))

    def _weigh(self, node: Node, points: Points) -> NodeSample:
        coef = node.center + points.offsets @ node.factor.T
        log_norms = self._log_norms(node, coef.astype(self._float))
        log_weights = -self._exponent * log_norms - points.log_density
        weights = np.exp(log_weights - log_weights.max())
        log_mean = log_weights.max() + np.log(weights.mean())
        # (Gamma(1 + 1/p) norm / scale)^p is Gamma(exponent / p).
        log_gamma = log_gamma_quantile(self._exponent / node.shape, points.scores)
        return NodeSample(
            coef=coef,
            log_scale=(
                special.gammaln(1 + 1 / node.shape) + log_norms - log_gamma / node.shape
            ),
            weights=weights / weights.sum(),
            log_density=node.log_constant + node.log_det + log_mean,
        )

    def _log_norms(self, node: Node, coef: Floats) -> Floats:
        """Mostly in single precision, whose errors average out over the rows."""
        shape = float(self._float(node.shape))
        sums = np.empty((-(-self.n_rows // _TILE_ROWS), len(coef)))
        for own, rows in zip(sums, blocks(self.n_rows, _TILE_ROWS), strict=True):
            y, weight = self._residual[rows], self._sample_weight[rows]
            for draws in blocks(len(coef), _TILE // len(y)):
                fitted = coef[draws] @ self._Q[rows].T
                log_power_sums(fitted, y, weight, shape, own[draws])
        # The norm at the rounded shape has another n ** (1 / shape) in it.
        rounding = np.log(self._n_samples) * (1 / node.shape - 1 / shape)
        return np.logaddexp.reduce(sums) / shape + rounding


def _allocate(count: int, log_needs: Floats, points: Points) -> list[Points]:
    """Deal out the points by the nodes' needs, and a few to every node."""
    shares = 0.85 * special.softmax(log_needs) + 0.15 / len(log_needs)
    cuts = np.rint(np.cumsum(shares)[:-1] * count / 8).astype(int) * 8
    return list(map(Points, *(np.split(values, cuts) for values in points)))


def _laplace(
    weigh: _Weigher, nodes: list[Node], generator: np.random.Generator
) -> Integral:
    """Draws from the approximation itself. Their weights only judge it."""
    count = min(_FIRST_DRAWS, weigh.most_draws)
    points = sobol_points(count, weigh.size, weigh.freedom, generator)
    checked = weigh(
        nodes, _allocate(count, np.array([n.log_density for n in nodes]), points)
    )
    samples = [
        sample._replace(
            weights=np.full_like(sample.weights, 1 / len(sample.weights)),
            log_density=node.log_density,
        )
        for node, sample in zip(nodes, checked.samples, strict=True)
    ]
    return Integral(samples, checked.effective_size)


def _importance(
    weigh: _Weigher, nodes: list[Node], generator: np.random.Generator
) -> Integral:
    """Rounds of growing size, each with proposals fitted to the one before."""
    # The proposal has heavier tails than the posterior, by less where many rows make
    # that normal. Repeats of a few rows need not, so only distinct rows count.
    freedom = min(weigh.freedom, 4 + 2 * weigh.size + weigh.n_rows // 50)
    count = min(_FIRST_DRAWS, weigh.most_draws)
    needs = np.array([node.log_density for node in nodes])
    for _ in range(_MAX_ROUNDS):
        points = sobol_points(count, weigh.size, freedom, generator)
        integral = weigh(nodes, _allocate(count, needs, points))
        # Where a node's few draws are dominated by fewer, its mass is underestimated.
        shares = special.softmax([sample.log_density for sample in integral.samples])
        sizes = np.array([1 / (s.weights @ s.weights) for s in integral.samples])
        efficiency = sizes / [len(sample.weights) for sample in integral.samples]
        doubtful = shares[(sizes < 200) & (efficiency < 0.2)].sum() > 0.002
        goal = min(_GOAL, weigh.most_draws / 4)
        if integral.effective_size >= goal and not doubtful:
            break
        nodes = [
            _adapt(node, sample, freedom)
            for node, sample in zip(nodes, integral.samples, strict=True)
        ]
        needs = np.log(shares / efficiency + 1e-300) / 2
        count = min(3 * count, weigh.most_draws)
    return integral


def _adapt(node: Node, sample: NodeSample, freedom: float) -> Node:
    """Take a step of the EM algorithm for a t, as far as the sample can be trusted."""
    size = len(node.center)
    if not size:
        return node
    weights = sample.weights + 1e-300  # No tempering would raise one that underflowed.
    while weights @ weights > 10 / len(weights) and weights @ weights > 0.1 / size:
        weights = np.sqrt(weights) / np.sqrt(weights).sum()  # Temper them.
    n_effective = 1 / (weights @ weights)

    offsets = np.linalg.solve(node.factor, (sample.coef - node.center).T).T
    weights = weights * (freedom + size) / (freedom + np.sum(offsets**2, axis=1))
    weights /= weights.sum()
    shift = weights @ offsets * n_effective / (n_effective + 3 * size)
    scatter = (offsets - shift).T * weights @ (offsets - shift)
    trust = n_effective / (n_effective + 3 * size**2)
    scatter = trust * scatter + (1 - trust) * np.trace(scatter) / size * np.eye(size)
    lower = np.linalg.cholesky(scatter)
    return node._replace(
        center=node.center + node.factor @ shift,
        factor=node.factor @ lower,
        log_det=node.log_det + np.log(np.diag(lower)).sum(),
    )
