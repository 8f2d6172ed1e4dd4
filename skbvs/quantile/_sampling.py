"""Sampling of one regression, from its variational fit to a small error."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from skbvs._kernels.arrays import padded
from skbvs._mcmc.batches import N_KEPT_DRAWS, Batches, Draws, sparse_rows
from skbvs._mcmc.differences import can_fit_all, find_differences, find_suppressors
from skbvs._mcmc.runner import Map, Records, Runner
from skbvs._typing import Floats, Integers
from skbvs.quantile._calibration import calibrated_weight
from skbvs.quantile._design import QuantileDesign
from skbvs.quantile._fits import Fits, fit_variational
from skbvs.quantile._gibbs import Sampler
from skbvs.quantile._scan import Scan, focused_scan
from skbvs.quantile._settings import MAX_DENSE_COLUMNS, Settings
from skbvs.quantile._surrogate import Surrogate, fit_surrogate

_N_CHAINS = 4
_BATCH_LENGTH = 64
# The surrogate is fitted anew whenever the run has grown by this factor, so it changes
# only a few times, and ever more rarely.
_REFIT_GROWTH = 4
_REFIT_DRAWS = 256
_FOCUS_FROM = 512  # sweeps; the scan is chosen anew whenever the run has doubled


class Regression(NamedTuple):
    y: Floats
    log_odds: Floats
    quantile: float
    slab_variance: float  # for a Cauchy slab, its squared scale
    max_size: int
    surrogate: Surrogate | None = None
    scan: Scan | None = None


class GibbsState(NamedTuple):
    generator: np.random.Generator
    columns: list[int]
    coef: list[float]
    intercept: float
    loss_weight: float
    work: float = 0.0  # the operations so far


class QuantileSample(NamedTuple):
    inclusion: Floats
    draws: Draws
    n_iter: int
    converged: bool
    chain_probabilities: Floats  # `inclusion` in each chain


class _GibbsChains(Runner[GibbsState]):
    """They run until every probability is within `tol`, and for `min_sweeps`."""

    def __init__(
        self,
        design: QuantileDesign,
        settings: Settings,
        regression: Regression,
        min_sweeps: int,
        max_work: float,
        *arguments: Any,
    ) -> None:
        super().__init__(_run_chain, *arguments)
        self._design, self._settings, self._regression = design, settings, regression
        self._min_sweeps, self._max_work = min_sweeps, max_work
        self._refit_at, self._focus_at = _REFIT_GROWTH, _FOCUS_FROM
        self.converged = False

    @property
    def exhausted(self) -> bool:
        """However large the data, a run goes on until its error can be judged."""
        work = sum(state.work for state in self.states)
        return super().exhausted or (self.batches.is_ready and work > self._max_work)

    def _next_goal(self) -> float | None:
        done = self.converged and self.n_sweeps >= self._min_sweeps
        return None if done else self._min_sweeps

    def _plan(self) -> tuple[Settings, Regression]:
        design, regression = self._design, self._regression
        if self.n_sweeps >= self._refit_at and len(design.X) <= MAX_DENSE_COLUMNS:
            self._refit_at = _REFIT_GROWTH * self.n_sweeps
            draws = self.batches.draws(_REFIT_DRAWS)
            surrogate = fit_surrogate(design, regression.y, regression.quantile, draws)
            regression = regression._replace(surrogate=surrogate)
        if self.n_sweeps >= self._focus_at:
            self._focus_at = 2 * self.n_sweeps
            scan = focused_scan(design, self.batches, regression.surrogate is None)
            regression = regression._replace(scan=scan)
        self._regression = regression
        return self._settings, regression

    def _observe(self, records: list[Records]) -> None:
        precise = np.all(self.batches.std_errors() < self._settings.tol)
        self.converged = bool(precise) and self.batches.is_ready


def sample_regression(
    design: QuantileDesign,
    settings: Settings,
    y: Floats,
    log_odds: Floats,
    quantile: float,
    generator: np.random.Generator,
    run: Map,
    progress: tqdm | None = None,
    min_sweeps: int = 0,
    max_work: float = np.inf,
) -> QuantileSample:
    """`run(function, tasks)` gives `function(design, *task)` for each task."""
    regression, states = _start(design, settings, y, log_odds, quantile, generator)
    # Very many rows make each sweep costly, and the posterior nearly normal.
    length = _BATCH_LENGTH if design.n_rows <= 100_000 else _BATCH_LENGTH // 2
    batches = Batches(_N_CHAINS, settings.max_iter, length)
    chains = _GibbsChains(
        design,
        settings,
        regression,
        min_sweeps,
        max_work,
        states,
        batches,
        run,
        progress,
    )
    chains.run()
    draws = batches.draws(N_KEPT_DRAWS)
    return QuantileSample(
        batches.means(), draws, batches.n_sweeps, chains.converged, batches.chain_means
    )


def fit_pilot(
    design: QuantileDesign,
    settings: Settings,
    y: Floats,
    log_odds: Floats,
    quantile: float,
) -> Fits:
    """The variational fit that sets the hyperparameters, and starts half the chains."""
    pilot = settings._replace(
        method="vb",
        loss_weight="calibrated",
        start_weight=None,
        slab_variance="auto",
        max_iter=200,
        tol=0.01,
    )
    levels = np.array([quantile])
    return fit_variational(design, pilot, y[None], log_odds[None], levels, 1)[0]


def _start(
    design: QuantileDesign,
    settings: Settings,
    y: Floats,
    log_odds: Floats,
    quantile: float,
    generator: np.random.Generator,
) -> tuple[Regression, list[GibbsState]]:
    fits = fit_pilot(design, settings, y, log_odds, quantile)
    density = fits.densities(np.arange(1))
    loss_weight, slab_variance = settings.loss_weight, settings.slab_variance
    if isinstance(loss_weight, str):
        loss_weight = calibrated_weight(density, fits.levels).item()
    if isinstance(slab_variance, str):
        # Half the standard error of a slope estimated from a single row.
        slab_variance = quantile * (1 - quantile) / (2 * density.item()) ** 2

    forced = log_odds == np.inf
    max_size = min(len(log_odds), MAX_DENSE_COLUMNS, round(design.n_samples) // 2)
    max_size = max(max_size, int(forced.sum()))
    ranked = np.lexsort((-np.abs(fits.effect[0]), ~forced))[:max_size]
    large, slopes = ranked[fits.inclusion[0, ranked] > 0.5], fits.effect[0].copy()
    for columns, step in _differences(design, fits, log_odds, density.item()):
        new = np.setdiff1d(columns, large)
        if 0 < len(new) <= max_size - len(large):
            large = np.append(large, new)
            slopes[columns] += step
    starts = [(large, slopes), (np.flatnonzero(forced), fits.effect[0])]
    states = [
        GibbsState(
            stream, list(columns), list(coef[columns]), fits.intercept[0], loss_weight
        )
        for stream, (columns, coef) in zip(
            generator.spawn(_N_CHAINS), 2 * starts, strict=True
        )
    ]
    return Regression(y, log_odds, quantile, slab_variance, max_size), states


def _differences(
    design: QuantileDesign, fits: Fits, log_odds: Floats, density: float
) -> Iterator[tuple[Integers, Floats]]:
    """Yield sets of columns that the pilot has missed, and Newton steps for them."""
    level, weights = fits.levels.item(), design.padded_weight
    signs = padded(level - (fits.residual[0] < 0)) * weights
    scores = design.X @ (signs - signs.sum() / design.n_samples * weights)
    z = scores / np.sqrt(level * (1 - level) * design.norms)
    found = [*find_differences(design.X, design.n_rows, z, np.arange(len(z)), weights)]
    if can_fit_all(len(z), n_samples := min(design.n_samples, design.n_rows)):
        gram = design.weigh(design.X) @ design.X.T
        squares = level * (1 - level) * design.n_samples
        found.append(find_suppressors(gram, scores, squares, n_samples))
    for columns in found:
        if len(columns) and (log_odds[columns] > -np.inf).all():
            X = design.X[columns]
            gram = design.weigh(X) @ X.T + np.eye(len(X)) / 100
            yield columns, np.linalg.solve(gram, scores[columns]) / density


def _run_chain(
    design: QuantileDesign,
    state: GibbsState,
    plan: tuple[Settings, Regression],
    runs: list[tuple[int, int]],
) -> tuple[GibbsState, Records]:
    sampler = Sampler(design, *plan, state)
    records = []
    for n_sweeps, thinning in runs:
        sums, rows, columns, slopes = sampler.run(n_sweeps, thinning)
        intercept, loss_weight, sizes = rows.T
        draws = {
            "coef": sparse_rows(slopes, columns, sizes, len(design.X)),
            "intercept": intercept,
            "loss_weight": loss_weight,
        }
        records.append((sums, draws))
    return sampler.save(state), records
