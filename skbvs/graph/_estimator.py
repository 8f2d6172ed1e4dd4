"""A graph of conditional dependence, from quantile regressions."""

from functools import reduce
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skbvs._common import diagnostics
from skbvs._common.base import Estimator, finite_predictions
from skbvs._common.parallel import RandomState, make_generator, serial_blas
from skbvs._common.parameters import (
    NONE,
    PROBABILITY,
    QUANTILE,
    Allowed,
    array_of,
    one_of,
)
from skbvs._common.scaling import Integers, require_finite
from skbvs._common.validation import (
    MIN_ROWS,
    Floats,
    feature_names,
    listing,
    require_memory,
    validate_features,
)
from skbvs._common.vectors import blocks, median
from skbvs.graph._margins import fit_margins, from_scores, to_scores
from skbvs.graph._neighborhoods import Neighborhoods, fit_neighborhoods
from skbvs.graph._sums import warn_of_sums
from skbvs.quantile._settings import ALLOWED, make_settings, prior_log_odds

if TYPE_CHECKING:
    import networkx

_QUANTILES = Allowed(
    f"one or more different values, each {QUANTILE.description}",
    lambda value: (
        (QUANTILE | array_of(QUANTILE)).contains(value)
        and 0 < np.size(value) == len(np.unique(value))
    ),
)


class QuantileGraphicalModel(Estimator):
    """A graph of conditional dependence that does not assume normal data.

    Each column is regressed on the others at several quantiles, under a spike-and-slab
    prior. Two columns are joined if one is selected for the other at any quantile.

    Parameters
    ----------
    quantiles : array-like, default=(0.3, 0.5, 0.7)
        The quantiles to fit. Ones further out find dependence in the tails.
    method : {"vb", "mean_field", "mcmc"}, default="vb"
        ``"vb"`` is fast variational Bayes, and ``"mean_field"`` the paper's slower
        form of it. Both pick edges well, but give probabilities near 0 or 1.
        ``"mcmc"`` gives the posterior's own.
    loss_weight : {"auto", "calibrated", "learned"} or float, default="auto"
        As in :class:`SpikeSlabQuantileRegressor`, except that ``"auto"`` is fixed for
        ``"vb"``: 2.3 while the edges are chosen, and then 3.
    slab_variance : "auto" or float, default="auto"
        As in :class:`SpikeSlabQuantileRegressor`.
    prior_inclusion : float or array-like of shape (n_features, n_features), \
default=None
        The prior probability that column j enters the regression of column i. None is
        a Beta-Binomial(1, 1) prior for each regression; ``"vb"`` first chooses its
        candidates under a prior that it learns from the whole graph.
    marginals : {"rank", "standardize"}, default="rank"
        Replace each column by the normal scores of its ranks, or only standardise it.
    rule : {"or", "and"}, default="or"
        Whether an edge needs one of its two ends to select the other, or both.
    threshold : float, default=0.5
        Edges are the pairs more probable than this.
    max_iter : int, default=None
        As in :class:`SpikeSlabQuantileRegressor`.
    tol : float, default=None
        As in :class:`SpikeSlabQuantileRegressor`.
    n_jobs : int, default=None
        The number of joblib workers. It does not change the result.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the breaking of ties between ranks, and the sampler.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    adjacency_ : ndarray of bool of shape (n_features, n_features)
        The edges.
    edge_probabilities_ : ndarray of shape (n_features, n_features)
        For each pair, the largest inclusion probability over the quantiles, and then
        the larger (``"or"``) or smaller (``"and"``) of the two directions.
    edge_signs_ : ndarray of int8 of shape (n_features, n_features)
        1 or -1 where all of an edge's selected slopes have that sign, and otherwise 0.
    quantiles_ : ndarray of shape (n_quantiles,)
        The quantiles, in the order of the next three attributes.
    inclusion_probabilities_ : list of sparse arrays of shape (n_features, n_features)
        Row i is the regression of column i. Values below 0.001 are left out.
    coef_ : list of sparse arrays of shape (n_features, n_features)
        The posterior mean slopes: between normal scores with ``marginals="rank"``, and
        otherwise in the units of the data.
    intercept_ : ndarray of shape (n_quantiles, n_features)
        The intercepts, in the same units.
    node_converged_ : ndarray of bool of shape (n_features,)
        Whether all of each column's regressions reached ``tol``.
    converged_ : bool
        Whether every one did.
    n_iter_ : int
        The most iterations in any regression.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they were all strings.

    References
    ----------
    N. Guha, V. Baladandayuthapani and B. K. Mallick (2020). Quantile graphical models:
    a Bayesian approach. Journal of Machine Learning Research.

    Examples
    --------
    >>> from skbvs import QuantileGraphicalModel
    >>> from skbvs.datasets import make_graph_data
    >>> X, truth = make_graph_data(500, 4, graph="chain", random_state=0)
    >>> QuantileGraphicalModel().fit(X).edges()[["source", "target", "sign"]]
      source target  sign
    0     x0     x1    -1
    1     x1     x2    -1
    2     x2     x3    -1
    """

    __module__ = "skbvs"  # Pickles name the public path.

    _allowed: ClassVar[dict[str, Allowed]] = ALLOWED | {
        "quantiles": _QUANTILES,
        "prior_inclusion": NONE | PROBABILITY | array_of(PROBABILITY, ndim=2),
        "marginals": one_of("rank", "standardize"),
        "rule": one_of("or", "and"),
    }

    def __init__(
        self,
        *,
        quantiles: ArrayLike = (0.3, 0.5, 0.7),
        method: str = "vb",
        loss_weight: str | float = "auto",
        slab_variance: str | float = "auto",
        prior_inclusion: ArrayLike | None = None,
        marginals: str = "rank",
        rule: str = "or",
        threshold: float = 0.5,
        max_iter: int | None = None,
        tol: float | None = None,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.quantiles = quantiles
        self.method = method
        self.loss_weight = loss_weight
        self.slab_variance = slab_variance
        self.prior_inclusion = prior_inclusion
        self.marginals = marginals
        self.rule = rule
        self.threshold = threshold
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: None = None) -> "QuantileGraphicalModel":
        """Estimate the graph.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data, with a column for each node.
        y : None
            Ignored.

        Returns
        -------
        QuantileGraphicalModel
            The fitted estimator.
        """
        with self._fitting(), serial_blas:
            X = validate_features(
                self, X, reset=True, ensure_min_samples=MIN_ROWS, ensure_min_features=2
            )
            n_nodes = X.shape[1]
            require_memory(
                1.5 * n_nodes**2,
                f"A graph of {n_nodes:,} nodes",
                "Keep fewer columns, for instance the most variable.",
            )
            settings = make_settings(self._parameters(), n_nodes, for_graph=True)
            log_odds = prior_log_odds(self.prior_inclusion, (n_nodes, n_nodes))
            self.quantiles_ = np.array(self.quantiles, dtype=float, ndmin=1)

            generator = make_generator(self.random_state)
            columns, self._margins = fit_margins(X, self.marginals, generator)
            varying = np.flatnonzero(columns.any(axis=1))
            neighborhoods = fit_neighborhoods(
                columns[varying],
                settings,
                log_odds[np.ix_(varying, varying)] if log_odds.ndim else log_odds,
                self.quantiles_,
                generator,
                self.n_jobs,
                self.verbose,
            )
            self._store_regressions(neighborhoods, varying)
            self._store_graph()
            halves = np.sort(X.T / 2)  # Sorted, their quantiles are found sooner.
            self._marginal_quantiles = np.quantile(halves, self.quantiles_, axis=1) * 2
        self._warn(X)
        return self

    def edges(self, threshold: float | None = None) -> pd.DataFrame:
        """List the edges, most probable first.

        Parameters
        ----------
        threshold : float, default=None
            List the pairs more probable than this. None is the estimator's own.

        Returns
        -------
        DataFrame
            With columns ``source`` and ``target`` (names, in the order of the data),
            ``probability``, ``sign``, and ``quantiles``: a tuple of those at which
            either end selects the other.
        """
        check_is_fitted(self)
        threshold = self.threshold if threshold is None else threshold
        PROBABILITY.check("threshold", threshold)
        first, second, signs, shown = self._describe_edges(threshold)
        names = feature_names(self)
        table = pd.DataFrame(
            {
                "source": names[first],
                "target": names[second],
                "probability": self.edge_probabilities_[first, second],
                "sign": signs,
                "quantiles": [tuple(self.quantiles_[row].tolist()) for row in shown.T],
            }
        )
        return table.sort_values(
            "probability", ascending=False, kind="stable", ignore_index=True
        )

    def to_networkx(self, threshold: float | None = None) -> "networkx.Graph":
        """Export the graph. This needs networkx, from the ``plot`` extra.

        Parameters
        ----------
        threshold : float, default=None
            As in :meth:`edges`.

        Returns
        -------
        networkx.Graph
            With every column as a node, and the columns of :meth:`edges` on each edge.
        """
        edges = self.edges(threshold)
        try:
            import networkx
        except ImportError as error:
            raise ImportError("to_networkx needs networkx: install it.") from error
        graph = networkx.Graph()
        graph.add_nodes_from(feature_names(self))
        for edge in edges.to_dict("records"):
            graph.add_edge(edge.pop("source"), edge.pop("target"), **edge)
        return graph

    def predict(self, X: ArrayLike, quantile: float | None = None) -> Floats:
        """Predict a quantile of every column from the others, in the data's units.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict, as a dense array or a data frame.
        quantile : float, default=None
            One of the fitted quantiles. None is the one nearest the median.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The conditional quantiles.
        """
        check_is_fitted(self)
        (NONE | QUANTILE).check("quantile", quantile)
        if sparse.issparse(X):  # scikit-learn allows only one prediction a row for it
            raise TypeError("predict does not take sparse data: pass X.toarray().")
        distance = np.abs(self.quantiles_ - (quantile or 0.5)).round(9)
        if quantile is not None and distance.min():
            raise ValueError(
                f"quantile must be one of the fitted {self.quantiles_.tolist()}; got "
                f"{quantile}. Add it to quantiles, and fit again."
            )
        return self._predict_all(validate_features(self, X))[distance.argmin()]

    def score(self, X: ArrayLike, y: None = None) -> float:
        """Measure the share of the pinball loss that the other columns explain.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to score.
        y : None
            Ignored.

        Returns
        -------
        float
            The mean, over columns and fitted quantiles, of 1 minus the ratio of the
            loss to that of the column's own quantile in the training data. A graph
            without edges scores about 0, and a perfect one 1.
        """
        check_is_fitted(self)
        X = validate_features(self, X)
        levels = self.quantiles_[:, None, None]

        def loss(predictions: Floats) -> Floats:
            residual = (X / 2 - predictions / 2) / len(X)
            return (residual * (levels - (residual < 0))).sum(axis=1)

        ours = loss(self._predict_all(X))
        baseline = loss(self._marginal_quantiles[:, None])
        scored = baseline > 0
        return float(np.sum(1 - ours[scored] / baseline[scored]) / max(scored.sum(), 1))

    def _predict_all(self, X: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            scores = to_scores(X, self._margins) if self._margins else X
            predictions = np.array(
                [
                    (coef @ scores.T).T + intercept
                    for coef, intercept in zip(self.coef_, self.intercept_, strict=True)
                ]
            )
        # Separate fits can cross; sorting them never raises the pinball loss.
        predictions[np.argsort(self.quantiles_)] = np.sort(predictions, axis=0)
        if self._margins:
            predictions = np.array([from_scores(p, self._margins) for p in predictions])
        return finite_predictions(predictions)

    def _store_regressions(self, found: Neighborhoods, varying: Integers) -> None:
        n_nodes, n_quantiles = self.n_features_in_, len(self.quantiles_)

        def by_quantile(stacked: sparse.csr_array) -> list[sparse.csr_array]:
            entries = stacked.tocoo()
            node, level = np.divmod(entries.row, n_quantiles)
            rows = level * n_nodes + varying[node]
            regrouped = sparse.csr_array(
                (entries.data, (rows, varying[entries.col])),
                shape=(n_quantiles * n_nodes, n_nodes),
            )
            return [regrouped[part] for part in blocks(n_quantiles * n_nodes, n_nodes)]

        self.inclusion_probabilities_ = by_quantile(found.inclusion)
        self.coef_ = by_quantile(found.effect)
        self.intercept_ = np.zeros((n_quantiles, n_nodes))
        self.intercept_[:, varying] = found.intercept.reshape(-1, n_quantiles).T
        if "center" in self._margins:  # A linear map folds into the coefficients.
            center, scale = self._margins.pop("center"), self._margins.pop("scale")
            with np.errstate(over="ignore", invalid="ignore"):
                for coef, intercept in zip(self.coef_, self.intercept_, strict=True):
                    coef.data *= scale[coef.tocoo().row] / scale[coef.indices]
                    intercept[:] = center + scale * intercept - coef @ center
            require_finite(self.intercept_, *(coef.data for coef in self.coef_))

        self.node_converged_ = np.ones(n_nodes, dtype=bool)
        self.node_converged_[varying] = found.converged.reshape(-1, n_quantiles).all(1)
        self.converged_ = bool(self.node_converged_.all())
        self.n_iter_ = int(found.n_iter.max(initial=1))

    def _store_graph(self) -> None:
        directed = reduce(sparse.csr_array.maximum, self.inclusion_probabilities_)
        combine = directed.maximum if self.rule == "or" else directed.minimum
        self.edge_probabilities_ = combine(directed.T).toarray(order="C")
        self.adjacency_ = self.edge_probabilities_ > self.threshold
        first, second, signs, _ = self._describe_edges(self.threshold)
        self.edge_signs_ = np.zeros(self.adjacency_.shape, dtype=np.int8)
        self.edge_signs_[first, second] = self.edge_signs_[second, first] = signs

    def _describe_edges(self, threshold: float) -> tuple[Any, Any, Any, Any]:
        """Each edge's two ends and its sign, and by quantile whether it shows."""
        first, second = np.nonzero(self.edge_probabilities_ > threshold)
        first, second = first[first < second], second[first < second]

        def both_ways(matrices: list[sparse.csr_array]) -> Floats:
            if not len(first):
                return np.empty((len(matrices), 2, 0))
            return np.array([[m[first, second], m[second, first]] for m in matrices])

        selected = both_ways(self.inclusion_probabilities_) > threshold
        slopes = both_ways(self.coef_) * selected
        signs = (slopes > 0).any(axis=(0, 1)) * 1 - (slopes < 0).any(axis=(0, 1))
        return first, second, signs, selected.any(axis=1)

    def _warn(self, X: Floats) -> None:
        warn_of_sums(X, feature_names(self))
        ties = np.mean(median(X.T / 2) == X / 2, axis=0)
        alone = (ties > 0.5) & (ties < 1) & ~self.adjacency_.any(axis=0)
        for j in np.flatnonzero(alone & (ties < 2 / 3)):  # Balanced dummies are fine.
            alone[j] = len(np.unique(X[:, j])) > 2
        if len(X) >= 20 and alone.any():
            diagnostics.warn(
                f"Columns {listing(feature_names(self)[alone])} have no edges, but up "
                f"to {ties[alone].max():.0%} of each is one tied value, which hides "
                "them. Use quantiles beyond the ties, or more rows."
            )
        if not self.converged_:
            names = feature_names(self)[~self.node_converged_]
            diagnostics.warn(
                f"The regressions of columns {listing(names)} did not reach tol. Raise "
                "max_iter, or raise tol.",
                ConvergenceWarning,
            )
