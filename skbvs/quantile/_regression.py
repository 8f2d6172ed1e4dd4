"""The posterior of a single quantile regression, by any of the methods."""

import numpy as np
from scipy import sparse

from skbvs._data.scaling import Standardized
from skbvs._kernels.arrays import padded
from skbvs._mcmc.batches import N_KEPT_DRAWS
from skbvs._mcmc.workers import progress_bar, workers
from skbvs._typing import Floats
from skbvs.quantile._design import find_duplicates, make_design
from skbvs.quantile._fits import fit_variational
from skbvs.quantile._sampling import QuantileSample, fit_pilot, sample_regression
from skbvs.quantile._settings import Settings

# `tol` watches the probabilities, which can settle long before the slopes have. So a
# run goes on to _MIN_SWEEPS, unless it has first done _MIN_WORK.
_MIN_SWEEPS = 2048
_MIN_WORK = 2e7  # rows times columns, where a row's latent weight costs as 25 columns
# Beyond so many cells or columns of X, more work is allowed.
_MANY_CELLS = 1e6
_MANY_COLUMNS = 500


def sample_posterior(
    data: Standardized,
    settings: Settings,
    log_odds: Floats,
    quantile: float,
    generator: np.random.Generator,
    n_jobs: int | None,
    verbose: bool,
) -> QuantileSample:
    if settings.method != "mcmc":
        with progress_bar(verbose, "fits", 1) as progress:
            sample = _approximate(data, settings, log_odds, quantile, generator)
            progress.update()
        return sample
    design = make_design(data.X[:], for_graph=False, sample_weight=data.weights)
    y = padded(data.y)
    least = min(_MIN_SWEEPS, int(_MIN_WORK / (design.n_rows * (len(data.X) + 25))))
    growth = max(
        np.prod(data.X.shape) / _MANY_CELLS, np.sqrt(len(data.X) / _MANY_COLUMNS), 1
    )
    most = settings.max_work * growth
    with workers(design, n_jobs) as pool, progress_bar(verbose, "sweeps") as bar:
        return sample_regression(
            design,
            settings,
            y,
            log_odds,
            quantile,
            generator,
            pool.map,
            bar,
            least,
            most,
        )


def repeats_mislead(
    data: Standardized, settings: Settings, log_odds: Floats, quantile: float
) -> bool:
    """Whether repeats of too few rows would calibrate the sampler to an exact fit.

    As many coefficients as distinct rows fit any y, and repeats then pass for proof
    that there is no noise. The sign is a pilot fit with more columns than the sampler
    would allow for the distinct rows alone.
    """
    n_rows, n_columns = len(data.y), np.count_nonzero(log_odds > -np.inf)
    if settings.method != "mcmc" or settings.loss_weight != "calibrated":
        return False
    if n_columns + 1 < n_rows or round(data.n_samples) <= n_rows:
        return False
    design = make_design(data.X[:], for_graph=False, sample_weight=data.weights)
    pilot = fit_pilot(design, settings, padded(data.y), log_odds, quantile)
    return bool(pilot.inclusion[0, np.isfinite(log_odds)].sum() > n_rows / 2)


def _approximate(
    data: Standardized,
    settings: Settings,
    log_odds: Floats,
    quantile: float,
    generator: np.random.Generator,
) -> QuantileSample:
    # Mean field would give one duplicate the whole effect: fit one, and share it out.
    original, sign = find_duplicates(data.X[:], log_odds)
    distinct = np.unique(original)
    fits, kernel = fit_variational(
        make_design(data.X[distinct], for_graph=False, sample_weight=data.weights),
        settings,
        padded(data.y)[None],
        log_odds[None, distinct],
        np.array([quantile]),
        1,
    )
    columns, covariance = kernel.covariance()
    inclusion = fits.inclusion[0, columns]
    # Mirrored pairs of draws have exactly the variational mean.
    noise = generator.normal(size=(N_KEPT_DRAWS // 2, len(columns) + 1))
    noise = np.concatenate([noise, -noise])
    if covariance is None:
        slopes = noise[:, 1:] * np.sqrt(fits.variance[0, columns])
    else:
        variances, axes = np.linalg.eigh(covariance)
        slopes = noise[:, 1:] * np.sqrt(np.abs(variances)) @ axes.T
    slopes += fits.effect[0, columns] / inclusion
    slopes *= generator.random(slopes.shape) < inclusion

    duplicates = np.bincount(original, minlength=len(original))[original]
    share = sparse.csr_array(
        (sign / duplicates, (original, np.arange(len(original)))),
        shape=(len(original),) * 2,
    )
    draws = {
        "coef": sparse.csr_array(slopes) @ share[distinct[columns]],
        "intercept": fits.intercept + noise[:, 0] * np.sqrt(fits.intercept_variance),
        "loss_weight": np.repeat(fits.loss_weight, len(noise)),
    }
    inclusion = fits.inclusion[0, np.searchsorted(distinct, original)]
    chains = np.empty((0, len(inclusion)))
    return QuantileSample(
        inclusion, draws, int(fits.n_iter[0]), bool(fits.converged[0]), chains
    )
