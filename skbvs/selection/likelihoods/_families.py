"""The families of errors by name, and the priors on their own parameters."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skbvs._common.validation import Floats
from skbvs.selection.likelihoods._bases import BASES, Base
from skbvs.selection.likelihoods._contract import Likelihood
from skbvs.selection.priors._slabs import DENSITIES, SKEW_SCALES, Density

_SKEWED = "twopiece_"
FAMILIES = tuple(prefix + name for name in BASES for prefix in ("", _SKEWED))
PAPER_FAMILIES = FAMILIES[:4]


class Rows(NamedTuple):
    """What every likelihood is told of the data."""

    ones: Floats
    n_rows: int
    n_samples: float
    fit_intercept: bool


@dataclass(frozen=True)
class Family:
    name: str
    asymmetry: float | None  # atanh(alpha), or None where that is a parameter
    noise_prior: tuple[float, float]
    skew_prior: Density
    skew_prior_scale: float

    @property
    def has_modes(self) -> bool:
        """Whether its parameters have modes that only a jump can cross."""
        return self.asymmetry is None

    def likelihood(self, rows: Rows) -> Likelihood:
        return base_of(self.name).kernel(rows, self)

    def parameters(self, scale: float, asymmetry: float = 0.0) -> tuple[float, ...]:
        """In the order in which its kernel saves them."""
        return scale, asymmetry if self.asymmetry is None else self.asymmetry, np.inf

    def start(self, scale: float, generator: np.random.Generator) -> tuple[float, ...]:
        return self.parameters(scale, generator.choice([-0.3, 0.3]))


def base_of(name: str) -> Base:
    return BASES[name.removeprefix(_SKEWED)]


def make_families(settings: dict[str, Any]) -> tuple[Family, ...]:
    """From `errors`, `quantile`, and the priors on the scale and the skew."""
    errors, quantile = settings["errors"], settings["quantile"]
    if quantile is None:
        names = PAPER_FAMILIES if errors == "auto" else (errors,)
        asymmetries = {name: None if _SKEWED in name else 0.0 for name in names}
    elif errors in ("auto", "twopiece_laplace"):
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
