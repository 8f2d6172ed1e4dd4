"""Write a model with a predictor for each class as one regression on stacked rows.

Each class has a block with a row for every observation. Each column becomes one for
every contrast between the classes, and the columns of a group make one term. The
intercepts are forced columns, and come last. doc/methods/sampler.md has the details.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skbvs._data.columns import Matrix
from skbvs._data.memory import require_memory
from skbvs._kernels.arrays import aligned_zeros, padded
from skbvs._typing import Floats, Integers
from skbvs.selection.likelihoods._rows import Rows
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import Factors
from skbvs.selection.model._space import ModelSpace


class Stack(NamedTuple):
    contrasts: Floats  # a row for each class
    fit_intercept: bool

    @property
    def width(self) -> int:
        return self.contrasts.shape[1]

    def space(self, space: ModelSpace) -> ModelSpace:
        width, n_columns = self.width, len(space.tied) + self.fit_intercept

        def widen(columns: Integers) -> Integers:
            return np.ravel(width * columns[:, None] + np.arange(width)).astype(np.intc)

        members, starts = widen(space.members), width * space.starts
        leaders = np.full(width * n_columns, -1, dtype=np.intc)
        leaders[members] = members[starts[:-1]].repeat(np.diff(starts))
        return replace(
            space,
            forced=widen(np.r_[space.forced, len(space.tied) : n_columns].astype(int)),
            starts=starts,
            members=members,
            tied=np.ones_like(leaders),
            leaders=leaders,
            max_size=width * (space.max_size + self.fit_intercept),
            n_features=width * space.n_features,
            max_features=width * space.max_features,
        )

    def clusters(self, codes: Integers) -> Integers:
        """A cluster has an intercept for each class."""
        n_classes = len(self.contrasts)
        return np.ravel(n_classes * codes + np.arange(n_classes)[:, None])

    def centered(self, values: Floats, rows: Rows) -> Floats:
        """Weighted and padded, about each observation's mean over its rows.

        That changes no probability, and makes X'X the curvature of the log likelihood.
        """
        weights = rows.weights.reshape(len(self.contrasts), -1)
        means = np.sum(values * weights, axis=-2, keepdims=True) / weights.sum(axis=0)
        return padded((values - means).reshape(*values.shape[:-2], -1)) * rows.ones

    def factors(self, X: Floats, rows: Rows) -> Factors:
        """The kernels need a number of observations that `Task.stacked` has padded."""
        n_rows = X.shape[1]
        features = aligned_zeros(len(X) + self.fit_intercept, n_rows)[:, :n_rows]
        features[: len(X)], features[len(X) :] = X, 1
        loadings = self.centered(self.contrasts.T[:, :, None], rows)
        by_row = loadings[:, : rows.n_rows].reshape(self.width, -1, n_rows).T
        curvatures = padded((by_row.transpose(0, 2, 1) @ by_row).T)
        return Factors(features, self.contrasts.copy(), loadings, curvatures)

    def columns(self, factors: Factors) -> Floats:
        features, loadings = factors.features, factors.loadings
        n_classes, n_rows = len(self.contrasts), features.shape[1]
        require_memory(
            3.0 * len(features) * loadings.size,
            f"A fit of {n_classes} classes to {len(features):,} columns",
            "Merge rare classes, or screen the features first.",
        )
        X = aligned_zeros(len(features), *loadings.shape)
        for first in range(0, n_classes * n_rows, n_rows):
            block = slice(first, first + n_rows)
            np.multiply(features[:, None], loadings[:, block], out=X[:, :, block])
        return X.reshape(-1, X.shape[-1])

    def unstack(self, posterior: Posterior, X: Matrix, weights: Floats) -> Posterior:
        """That of the one combination of the classes' predictors that varies most.

        It has every model's features, so it serves wherever one predictor is needed.
        """
        means = posterior.draws["coef"].mean(axis=0) + posterior.background
        fitted = means.reshape(-1, self.width)[: len(X)].T @ X
        axis = np.linalg.eigh(fitted * weights @ fitted.T)[1][:, -1]
        # Each contrast must have some part in it, or a model could lose a feature.
        direction = self.contrasts @ (axis + 1e-6) / np.sqrt(len(self.contrasts))
        classes = [self._project(posterior, each) for each in np.eye(len(direction))]
        return self._project(posterior, direction)._replace(
            classes=tuple(classes), direction=direction
        )

    def _project(self, posterior: Posterior, direction: Floats) -> Posterior:
        """That of the sum of the classes' predictors, times the `direction`."""
        draws, direction = dict(posterior.draws), direction - direction.mean()
        n_columns, loadings = draws["coef"].shape[1], direction @ self.contrasts
        places = np.divmod(np.arange(n_columns, dtype=np.intc), self.width)
        basis = sparse.csr_array(
            (loadings[places[1]], places[0], np.arange(n_columns + 1, dtype=np.intc)),
            shape=(n_columns, n_columns // self.width),
        )
        coef = draws["coef"] @ basis
        background = np.broadcast_to(posterior.background, n_columns) @ basis
        if self.fit_intercept:
            draws["intercept"] = coef[:, [-1]].toarray()[:, 0]
            coef, background = coef[:, :-1], background[:-1]
        if "cluster_effects" in draws:
            effects = draws["cluster_effects"].reshape(
                coef.shape[0], -1, len(direction)
            )
            draws["cluster_effects"] = effects @ direction.astype(np.float32)
        return posterior._replace(draws=draws | {"coef": coef}, background=background)
