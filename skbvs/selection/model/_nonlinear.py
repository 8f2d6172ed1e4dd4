"""Read the parameters `curves` and `interactions`, and make their terms."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skbvs._data.encoding.basis import Filled
from skbvs._data.encoding.encoder import LINE, Encoder
from skbvs._data.encoding.expansion import Expansion
from skbvs._data.names import listing, positions
from skbvs._data.scaling import Standardized
from skbvs._data.sparse_table import ends_of
from skbvs._typing import Floats, Integers, Mask
from skbvs.selection._tuning import Tuning
from skbvs.selection.model._curves import Shape, learn_shape
from skbvs.selection.model._pairs import (
    Side,
    learn_pairs,
    screen_pairs,
    side_of_factor,
    side_of_number,
)
from skbvs.selection.priors._slabs import mixture_slab

_LEAST_PROBABILITY = 0.02  # A short run may have missed a feature.


class Request(NamedTuple):
    curved: Mask  # by feature
    pairs: Integers | None  # a row for each; or None to search for them

    @property
    def has_pairs(self) -> bool:
        return self.pairs is None or len(self.pairs) > 0


class Pilot(NamedTuple):
    """What a short run without interactions has found."""

    probabilities: Floats  # by feature
    strengths: Floats  # likewise: the mean square of its effect
    coef: Floats  # by column
    scores: Floats  # by row, for each predictor


def is_asked(setting: Any) -> bool:
    return bool(setting if np.isscalar(setting) else len(setting))


def read_request(
    curves: Any, interactions: Any, encoder: Encoder, names: NDArray[np.object_]
) -> Request:
    numeric = ~encoder.is_level[encoder.starts]
    if np.isscalar(curves):
        curved = numeric & bool(curves)
    else:
        curved = np.isin(np.arange(len(names)), positions(curves, names, "curves"))
        if (factors := curved & ~numeric).any():
            raise ValueError(
                f"curves must name numeric features; {listing(names[factors])} are "
                "factors, whose levels already have an effect each."
            )
    if np.isscalar(interactions):
        return Request(curved, None if interactions else np.empty((0, 2), dtype=int))
    listed = (feature for pair in interactions for feature in pair)
    pairs = np.sort(positions(listed, names, "interactions").reshape(-1, 2))
    if len(same := pairs[pairs[:, 0] == pairs[:, 1], 0]):
        raise ValueError(
            f"interactions pairs {listing(names[same])} with itself. Name it in curves."
        )
    return Request(curved, np.unique(pairs, axis=0))


class Expander:
    """Learns the curves and the pairs of one fit, from the rows of its `data`."""

    def __init__(
        self,
        request: Request,
        rows: Filled,
        data: Standardized,
        encoder: Encoder,
        tuning: Tuning,
    ) -> None:
        self._request, self._rows, self._weights = request, rows, data.weights
        self._encoder, self._tuning = encoder, tuning
        self._varies = np.isin(encoder.starts, data.varying)
        lines = np.flatnonzero(self._varies & (encoder.kinds[encoder.starts] == LINE))
        # With no intercept, a constant column is in the data.
        self._varies[lines] = np.less(*ends_of(rows.X))[encoder.starts[lines]]
        self._starts = encoder.starts
        self._shapes = {
            j: self._shape(j)
            for j in np.flatnonzero(request.curved & self._varies).tolist()
        }

    def additive(self) -> Expansion:
        curves = [s.curve() for s in self._shapes.values() if len(s.shares)]
        reach = np.outer([-np.inf, np.inf], np.ones(self._rows.X.shape[1]))
        for basis, _ in self._shapes.values():
            reach[:, basis.column] = basis.reach
        return Expansion(curves, [], {}, reach if self._shapes else None)

    def with_pairs(self, pilot: Pilot, allowed: Mask) -> tuple[Expansion, int]:
        """Also the number of pairs that the candidates were chosen from."""
        usable, features = self._varies & allowed, self._request.pairs
        if features is None:
            order = np.argsort(-pilot.strengths, kind="stable")
            pool = np.sort(order[usable[order]][: self._tuning.pair_pool])
            sides = {j: self._side(j, pilot) for j in pool.tolist()}
            features, n_offered = self._candidates(sides, pilot)
        else:
            features, n_offered = features[usable[features].all(axis=1)], 0
            sides = {j: self._side(j, pilot) for j in np.unique(features).tolist()}
        pairs = learn_pairs(features, sides, self._rows, self._weights, self._tuning)
        margins = {j: sides[j].margin for pair in pairs for j in pair[:2]}
        return self.additive()._replace(pairs=pairs, margins=margins), n_offered

    def _shape(self, feature: int) -> Shape:
        column, curved = int(self._starts[feature]), self._request.curved[feature]
        x = self._rows.X[:, column]
        return learn_shape(feature, column, x, self._weights, curved, self._tuning)

    def _side(self, feature: int, pilot: Pilot) -> Side:
        if feature not in self._encoder.levels:
            shape = self._shapes.get(feature) or self._shape(feature)
            return side_of_number(shape, self._tuning)
        columns = self._encoder.columns_of(feature)
        sizes = self._weights @ self._rows.X[:, columns] / self._weights.sum()
        return side_of_factor(
            feature, int(columns.start), sizes, pilot.coef[columns], self._tuning
        )

    def _candidates(self, sides: dict[int, Side], pilot: Pilot) -> tuple[Integers, int]:
        """The most promising pairs, and how many a model is expected to allow."""
        pool, tuning = np.array(list(sides), dtype=int), self._tuning
        places = np.triu_indices(len(pool), 1)
        features = pool[np.transpose(places)]
        both = pilot.probabilities.clip(_LEAST_PROBABILITY)[features].prod(axis=1)
        if len(features) > 1:
            variance = mixture_slab(self._weights.sum(), tuning).scale
            rows, weights, logs = self._rows, self._weights, np.log(both)
            for scores in pilot.scores:
                found = screen_pairs(
                    sides, rows, weights, scores, variance * weights.sum()
                )
                logs += found[places]
            best = np.argsort(-logs, kind="stable")[: tuning.pair_candidates]
            features = features[np.sort(best)]
        return features, round(both.sum())
