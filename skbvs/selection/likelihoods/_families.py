"""The families of errors by name, and the priors on their own parameters."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skbvs._base.parameters import Allowed, array_of, one_of
from skbvs._data.names import listing
from skbvs._typing import Floats
from skbvs.selection.likelihoods._bases import BASES, Base
from skbvs.selection.likelihoods._conjugate import Conjugate
from skbvs.selection.likelihoods._contract import Likelihood
from skbvs.selection.likelihoods._rows import Rows
from skbvs.selection.priors._shares import SharePrior
from skbvs.selection.priors._slabs import DENSITIES, SKEW_SCALES, Density

SKEWED = "twopiece_"
FAMILIES = tuple(prefix + name for name in BASES for prefix in ("", SKEWED))
PAPER_FAMILIES = FAMILIES[:4]


def allowed_errors(families: tuple[str, ...]) -> Allowed:
    """What `errors` may be, for an estimator that has these families."""
    names = array_of(one_of(*families))
    return one_of("auto", *families) | Allowed(
        "a list of one or more of those families",
        lambda value: names.contains(value) and len(value) > 0,
    )


ERRORS = allowed_errors(FAMILIES)


class Sampled:
    """What the sampler asks of any family, beside its `likelihood` and its `start`."""

    leniency = 1.0  # Its probability is held to so many times `tol`.

    @property
    def has_modes(self) -> bool:
        """Whether its parameters have modes that only a jump can cross."""
        return False

    @property
    def discounts_outliers(self) -> bool:
        return False

    @property
    def is_only_start(self) -> bool:
        """Whether a chain could not reach it from the others."""
        return False


@dataclass(frozen=True)
class Family(Sampled):
    name: str
    asymmetry: float | None  # atanh(alpha), or None where that is a parameter
    noise_prior: tuple[float, float]
    skew_prior: Density
    skew_prior_scale: float

    @property
    def has_modes(self) -> bool:
        return self.asymmetry is None

    @property
    def discounts_outliers(self) -> bool:
        return base_of(self.name).first_df < np.inf

    def likelihood(self, rows: Rows) -> Likelihood:
        return base_of(self.name).kernel(rows, self)

    def parameters(self, scale: float, asymmetry: float = 0.0) -> tuple[float, ...]:
        """In the order in which its kernel saves them."""
        if self.asymmetry is not None:
            asymmetry = self.asymmetry
        return scale, asymmetry, base_of(self.name).first_df

    def start(self, scale: float, generator: np.random.Generator) -> tuple[float, ...]:
        return self.parameters(scale, generator.choice([-0.3, 0.3]))


class Spectrum(NamedTuple):
    """A background, by the eigenvectors of the rows' covariance under it."""

    eigenvalues: Floats
    coordinates: Floats  # along those: a padded row for each column, and then for y
    prior: SharePrior


@dataclass(frozen=True)
class ConjugateFamily(Sampled):
    """Normal errors; over a background, if it has the `spectrum` of one."""

    noise_prior: tuple[float, float]
    spectrum: Spectrum | None = None
    name = "normal"
    leniency = np.inf  # That of a background is not reported.

    def likelihood(self, rows: Rows) -> Likelihood:
        return Conjugate(rows, self)

    def parameters(self, scale: float) -> tuple[float, ...]:
        """The last is the background's share of the variance."""
        return scale, 0.0, self.spectrum.prior.max_share / 2 if self.spectrum else 0.0

    def start(self, scale: float, generator: np.random.Generator) -> tuple[float, ...]:
        return self.parameters(scale)


def base_of(name: str) -> Base:
    return BASES[name.removeprefix(SKEWED)]


def family_names(
    errors: Any, auto: tuple[str, ...] = PAPER_FAMILIES
) -> tuple[str, ...]:
    """In a fixed order, so that the order of a list changes no draw."""
    return tuple(name for name in FAMILIES if name in np.atleast_1d(errors)) or auto


def make_families(
    settings: dict[str, Any], auto: tuple[str, ...] = PAPER_FAMILIES
) -> tuple[Family, ...]:
    """From `errors`, `quantile`, and the priors on the scale and the skew."""
    errors, quantile = settings["errors"], settings["quantile"]
    listed = set(np.atleast_1d(errors))
    if quantile is None:
        names = family_names(errors, auto)
        asymmetries = {name: None if SKEWED in name else 0.0 for name in names}
    elif listed <= {"auto", "twopiece_laplace"}:
        asymmetries = {"twopiece_laplace": float(np.arctanh(2 * quantile - 1))}
    else:
        raise ValueError(
            "quantile fixes the skew of two-piece Laplace errors, so errors must be "
            f"'auto' or 'twopiece_laplace' with it; got {errors!r}."
        )
    skew_prior = settings["skew_prior"]
    return tuple(
        Family(
            name,
            asymmetry,
            tuple(settings["noise_prior"]),
            DENSITIES[skew_prior],
            settings["skew_prior_scale"] or SKEW_SCALES[skew_prior],
        )
        for name, asymmetry in asymmetries.items()
    )


def require_modes(families: tuple[Family, ...], remedy: str) -> None:
    """The integrals start from a model's mode, and outliers make several."""
    others = [family.name for family in families if family.name not in PAPER_FAMILIES]
    if others:
        raise ValueError(
            f"errors={listing(others)} cannot be integrated around a model's mode, as "
            f"only the default sampler fits them. {remedy}"
        )
