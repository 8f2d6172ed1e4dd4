"""Bayesian variable selection and regression for errors that are not normal."""

from importlib.util import find_spec as _find_spec

if _find_spec("skbvs._kernels._runtime") is None:
    raise ImportError(
        "The compiled kernels of skbvs are not built. In the checkout, run `make` and "
        "use .venv/bin/python, or run `pip install -e .` in your own environment. If "
        "skbvs is already installed, leave the checkout, which hides it."
    )

from skbvs import datasets, distributions, plotting
from skbvs.exceptions import DataWarning
from skbvs.exppower._estimator import EPRegressor
from skbvs.exppower._priors import ep_fisher_information, ep_prior_density
from skbvs.graph._compare import compare_graphs
from skbvs.graph._estimator import QuantileGraphicalModel
from skbvs.quantile._regressor import SpikeSlabQuantileRegressor
from skbvs.selection.estimators._counts import CountBVS
from skbvs.selection.estimators._cox import CoxBVS
from skbvs.selection.estimators._logistic import LogisticBVS
from skbvs.selection.estimators._ordinal import OrdinalBVS
from skbvs.selection.estimators._survival import SurvivalBVS
from skbvs.selection.estimators._twopiece import TwoPieceBVS
from skbvs.selection.paper._marginal_likelihood import log_marginal_likelihood
from skbvs.selection.priors._slabs import elicit_prior_scale

__version__ = "0.1.0"

__all__ = [
    "CountBVS",
    "CoxBVS",
    "DataWarning",
    "EPRegressor",
    "LogisticBVS",
    "OrdinalBVS",
    "QuantileGraphicalModel",
    "SpikeSlabQuantileRegressor",
    "SurvivalBVS",
    "TwoPieceBVS",
    "compare_graphs",
    "datasets",
    "distributions",
    "elicit_prior_scale",
    "ep_fisher_information",
    "ep_prior_density",
    "log_marginal_likelihood",
    "plotting",
]
