"""The pickled form of an estimator: plain values, under a format number."""

import math
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from skbvs._data.encoding.basis import FeatureBasis
from skbvs._data.encoding.clusters import Clusters, no_clusters
from skbvs._data.encoding.encoder import Encoder, plain_encoder
from skbvs._data.encoding.expansion import Expansion, Margin, Pair, no_expansion
from skbvs._data.encoding.imputer import Imputer, NormalModel
from skbvs._inference.spread import Spread

FORMAT = 3
_FORMAT_KEY = "_skbvs_format"
_REQUESTS_KEY = "_skbvs_requests"
_SPARSE_KEY = "_csr"
# These are stored as dicts of their fields, under names that never change.
_RECORD_KEY = "_record"
_RECORDS = {
    "encoder": Encoder,
    "imputer": Imputer,
    "normal_model": NormalModel,
    "expansion": Expansion,
    "basis": FeatureBasis,
    "margin": Margin,
    "pair": Pair,
    "clusters": Clusters,
    "spread": Spread,
}
_RECORD_NAMES = {kind: name for name, kind in _RECORDS.items()}

T = TypeVar("T")


def to_stored(attributes: dict[str, Any]) -> dict[str, Any]:
    stored: dict[str, Any] = {}
    for name, value in attributes.items():
        if name.startswith("_") and isinstance(value, MetadataRequest):
            stored[_REQUESTS_KEY] = _requests_by_method(value)
        else:
            stored[name] = _flatten(value) if _is_fitted(name) else value
    return {**stored, _FORMAT_KEY: FORMAT}


def from_stored(stored: dict[str, Any]) -> dict[str, Any]:
    """The attributes, brought up to date one format at a time."""
    if stored[_FORMAT_KEY] > FORMAT:
        raise ValueError(
            f"This estimator was stored in format {stored[_FORMAT_KEY]}, and this "
            f"version of skbvs reads formats up to {FORMAT}. Upgrade skbvs."
        )
    attributes = {
        name: _restore(value) if _is_fitted(name) else value
        for name, value in stored.items()
        if name not in (_FORMAT_KEY, _REQUESTS_KEY)
    }
    for migrate in _MIGRATIONS[stored[_FORMAT_KEY] - 1 :]:
        migrate(attributes)
    return attributes


def restore_requests(estimator: BaseEstimator, stored: dict[str, Any]) -> None:
    """Repeat the `set_*_request` calls that were made before it was stored."""
    for method, requests in stored.get(_REQUESTS_KEY, {}).items():
        with config_context(enable_metadata_routing=True):
            getattr(estimator, f"set_{method}_request")(**requests)


def require_refit(value: T | None, purpose: str) -> T:
    """For an attribute that a migration could not supply."""
    if value is None:
        raise ValueError(
            "This estimator was stored by an earlier version of skbvs, which did not "
            f"keep what is needed for {purpose}. Refit it: call fit again."
        )
    return value


def _requests_by_method(routing: MetadataRequest) -> dict[str, dict[str, Any]]:
    return {
        method: dict(part.requests)
        for method, part in vars(routing).items()
        if getattr(part, "requests", None)
    }


def _from_format_1(attributes: dict[str, Any]) -> None:
    if "error_probabilities_" in attributes:
        attributes["df_"] = math.inf
        attributes["background_coef_"] = np.zeros_like(attributes["coef_"])
        attributes["_residual_knots"] = None
        attributes["_move_counts"] = None
        attributes["_chain_rows"] = None
    if "adjacency_" in attributes:
        attributes["_joint"] = attributes["edge_std_errors_"] = None
    elif "inclusion_probabilities_" in attributes:
        attributes["_candidates"] = None


def _from_format_2(attributes: dict[str, Any]) -> None:
    if "n_features_in_" in attributes:
        attributes["_trusted_ranges"] = None
    if "adjacency_" in attributes:
        attributes["_levels"], attributes["_strengths"] = {}, None
    if "_draws" not in attributes:
        return
    attributes["_encoder"] = plain_encoder(attributes["n_features_in_"])
    attributes["_imputer"], attributes["_expansion"] = None, no_expansion()
    attributes["_rugs"], attributes["_clusters"] = {}, no_clusters()
    if "_models" in attributes:
        attributes["cluster_scale_"] = np.empty(0)
        attributes.setdefault("background_coef_", np.zeros_like(attributes["coef_"]))
        attributes["curve_probabilities_"] = np.zeros(attributes["n_features_in_"])
        attributes["_pairs"] = np.empty((0, 2), dtype=int)
        attributes["_pair_probabilities"] = np.empty(0)
    if "inclusion_probabilities_" in attributes:
        attributes["_forced"] = _were_forced(attributes)
    if "df_" in attributes:
        attributes["spread_probabilities_"] = np.zeros(attributes["n_features_in_"])
        attributes["_spread"] = None
    if "_spread" in attributes["_draws"]:
        attributes["_draws"]["_widening"] = attributes["_draws"].pop("_spread")
    if "dispersion_" in attributes:
        attributes["_exposure_column"], attributes["_needs_exposure"] = None, False
        attributes["_doubtful_range"] = -np.inf, np.inf
        attributes["_ceiling"] = attributes["_largest_rate"] = np.inf
        attributes["zero_probability_"] = 0.0
    elif "classes_" in attributes:
        attributes["_by_class"], attributes["_direction"] = [], np.ones(1)
        attributes["_power"] = 1.0
    elif "skew_" in attributes and "df_" not in attributes:
        attributes["unique_times_"] = None


def _were_forced(attributes: dict[str, Any]) -> np.ndarray:
    """The columns that the parameters name. Their groups and parents were not kept."""
    sure = attributes["inclusion_probabilities_"] == 1
    names = attributes.get("feature_names_in_", [f"x{j}" for j in range(len(sure))])
    listed = attributes.get("always_include")
    listed = set(() if listed is None else listed)
    named = np.array([j in listed or name in listed for j, name in enumerate(names)])
    return sure & (named | (np.asarray(attributes["prior_inclusion"]) == 1))


_MIGRATIONS = [_from_format_1, _from_format_2]


def _is_fitted(name: str) -> bool:
    return name.startswith("_") or name.endswith("_")


def _flatten(value: Any) -> Any:
    if isinstance(value, sparse.csr_array):
        return {_SPARSE_KEY: (value.data, value.indices, value.indptr, value.shape)}
    if type(value) in _RECORD_NAMES:
        return {_RECORD_KEY: _RECORD_NAMES[type(value)], **_flatten(value._asdict())}
    return _within(value, _flatten)


def _restore(value: Any) -> Any:
    if isinstance(value, dict) and _SPARSE_KEY in value:
        *arrays, shape = value[_SPARSE_KEY]
        return sparse.csr_array(tuple(arrays), shape=shape)
    if isinstance(value, dict) and _RECORD_KEY in value:
        fields = _within(value, _restore)
        return _RECORDS[fields.pop(_RECORD_KEY)](**fields)
    return _within(value, _restore)


def _within(value: Any, convert: Any) -> Any:
    if type(value) is dict:
        return {key: convert(item) for key, item in value.items()}
    if type(value) is list:
        return [convert(item) for item in value]
    return value
