"""A graph of conditional dependence, from quantile regressions."""

from functools import reduce
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skbvs._base.estimator import Estimator
from skbvs._base.parameters import (
    INDEX,
    NONE,
    PROBABILITY,
    QUANTILE,
    Allowed,
    array_of,
    one_of,
)
from skbvs._data.memory import require_memory
from skbvs._data.names import feature_names, listing
from skbvs._data.outliers import trusted_ranges, warn_of_far_cells
from skbvs._data.warn import warn
from skbvs._kernels.arrays import column_ends
from skbvs._kernels.blas import serial_blas
from skbvs._mcmc.effort import Effort
from skbvs._mcmc.streams import RandomState, make_generator
from skbvs._typing import Floats, Integers
from skbvs.graph._edges import Edges, count_within, describe_joint, describe_node_wise
from skbvs.graph._input import warn_of_order, warn_of_ties, without_blanks
from skbvs.graph._levels import read_new_rows, read_table
from skbvs.graph._lines import Lines, by_quantile, make_lines, predict_columns, unscale
from skbvs.graph._margins import (
    column_quantiles,
    correct_margins,
    fit_latent_margins,
    fit_margins,
)
from skbvs.graph._method import is_joint, resolve_method
from skbvs.graph._neighborhoods import Neighborhoods, fit_neighborhoods
from skbvs.graph._sums import warn_of_sums
from skbvs.graph.joint._fit import fit_joint
from skbvs.graph.joint._sampling import DEFAULT_TOL, N_CHAINS
from skbvs.graph.joint._strengths import Strengths, strengths_in_graph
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

    Two columns are joined if one shifts or spreads the other, given all the rest. By
    default that has a posterior probability, and the data may be ordinal or have
    missing values.

    Parameters
    ----------
    quantiles : array-like, default=(0.3, 0.5, 0.7)
        The quantiles at which each column is regressed on its neighbours.
    method : {"auto", "joint", "vb", "mean_field", "mcmc"}, default="auto"
        ``"joint"`` samples one posterior over all the edges. The others select for each
        column and quantile apart: ``"vb"`` by fast variational Bayes, ``"mean_field"``
        by the slower form of Guha et al. (2020), and ``"mcmc"`` by sampling. ``"auto"``
        is ``"joint"``, unless ``rule``, ``loss_weight``, ``slab_variance`` or
        ``marginals`` is changed or ``prior_inclusion`` is asymmetric: then ``"vb"``.
    n_factors : int, default=0
        For ``"joint"``: the number of hidden common causes, such as a batch or a
        market, to estimate and hold fixed.
    loss_weight : {"auto", "calibrated", "learned"} or float, default="auto"
        As in :class:`SpikeSlabQuantileRegressor`, except that ``"auto"`` is fixed for
        ``"vb"``: 2.3 while the edges are chosen, and then 3.
    slab_variance : "auto" or float, default="auto"
        As in :class:`SpikeSlabQuantileRegressor`.
    prior_inclusion : float or array-like of shape (n_features, n_features), \
default=None
        The prior probability that column j enters the regression of column i. None is
        a Beta-Binomial(1, 1) prior: on the whole graph for ``"joint"``, and otherwise
        on each regression.
    marginals : {"rank", "standardize"}, default="rank"
        Replace each column by the normal scores of its ranks, or only standardise it.
    rule : {"or", "and"}, default="or"
        Whether an edge needs one of its two ends to select the other, or both.
    threshold : float, default=0.5
        Edges are the pairs more probable than this.
    max_iter : int, default=None
        For ``"joint"``, the most sweeps of each chain; None bounds the work instead.
        Otherwise as in :class:`SpikeSlabQuantileRegressor`.
    tol : float, default=None
        For ``"joint"``, the largest Monte Carlo error of a probability that is
        accepted; None is 0.1. Otherwise as in :class:`SpikeSlabQuantileRegressor`.
    n_jobs : int, default=None
        The number of joblib workers. It does not change the result.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the samplers, and the node-wise methods' breaking of ties.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    adjacency_ : ndarray of bool of shape (n_features, n_features)
        The edges.
    edge_probabilities_ : ndarray of shape (n_features, n_features)
        For ``"joint"``, each edge's posterior probability. Otherwise the largest
        inclusion probability over the quantiles, and then the larger (``"or"``) or
        smaller (``"and"``) of the two directions.
    edge_std_errors_ : ndarray of shape (n_features, n_features) or None
        For ``"joint"``, their Monte Carlo errors.
    edge_signs_ : ndarray of int8 of shape (n_features, n_features)
        1 or -1 for an edge that moves a column up or down. 0 for no edge, and for one
        that acts on the spread or whose slopes differ in sign between the quantiles.
    quantiles_ : ndarray of shape (n_quantiles,)
        The quantiles, in the order of the next three attributes.
    inclusion_probabilities_ : list of sparse arrays of shape (n_features, n_features)
        Row i is the regression of column i. Values below 0.001 are left out. For
        ``"joint"``, it chooses only among the edges that are more probable than not.
    coef_ : list of sparse arrays of shape (n_features, n_features)
        The posterior mean slopes: between normal scores, less any factors, with
        ``marginals="rank"``; and otherwise in the units of the data.
    intercept_ : ndarray of shape (n_quantiles, n_features)
        The intercepts, in the same units.
    node_converged_ : ndarray of bool of shape (n_features,)
        Whether each column's quantile regressions converged, and for ``"joint"``
        whether all its pairs reached ``tol``.
    converged_ : bool
        Whether every one did.
    n_iter_ : int
        The sweeps of each chain for ``"joint"``, and otherwise the most iterations in
        any regression.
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
    >>> model = QuantileGraphicalModel(random_state=0).fit(X)
    >>> model.edges()[["source", "target", "sign"]]
      source target  sign
    0     x0     x1    -1
    1     x1     x2    -1
    2     x2     x3    -1
    """

    __module__ = "skbvs"  # Pickles name the public path.

    _allowed: ClassVar[dict[str, Allowed]] = ALLOWED | {
        "quantiles": _QUANTILES,
        "method": one_of("auto", "joint", "vb", "mean_field", "mcmc"),
        "n_factors": INDEX,
        "prior_inclusion": NONE | PROBABILITY | array_of(PROBABILITY, ndim=2),
        "marginals": one_of("rank", "standardize"),
        "rule": one_of("or", "and"),
    }

    def __init__(
        self,
        *,
        quantiles: ArrayLike = (0.3, 0.5, 0.7),
        method: str = "auto",
        n_factors: int = 0,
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
        self.n_factors = n_factors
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
            The data, with a column for each node. For ``"joint"``, NaN is missing.
            Ordered categories are read by their order, and text with two values as 0
            and 1, in alphabetical order.
        y : None
            Ignored.

        Returns
        -------
        QuantileGraphicalModel
            The fitted estimator.
        """
        with self._fitting(), serial_blas:
            method = resolve_method(self._parameters())
            X, self._levels = read_table(self, X, allow_nan=method == "joint")
            X, blank = without_blanks(X)
            n_nodes = X.shape[1]
            require_memory(
                (6 if method == "joint" else 1.5) * n_nodes**2,
                f"A graph of {n_nodes:,} nodes",
                "Keep fewer columns, for instance the most variable.",
            )
            log_odds = prior_log_odds(self.prior_inclusion, (n_nodes, n_nodes))
            self.quantiles_ = np.array(self.quantiles, dtype=float, ndmin=1)
            generator = make_generator(self.random_state)
            if method == "joint":
                self._fit_joint(X, log_odds, generator)
            else:
                self._fit_node_wise(X, method, log_odds, generator)
            self._store_graph()
            self._trusted_ranges = None if self._margins else self._find_ranges(X)
            self._marginal_quantiles = column_quantiles(X, self.quantiles_)
        self._warn(X, blank)
        return self

    def edges(
        self, threshold: float | None = None, *, fdr: float | None = None
    ) -> pd.DataFrame:
        """List the edges, most probable first.

        Parameters
        ----------
        threshold : float, default=None
            List the pairs more probable than this. None is the estimator's own.
        fdr : float, default=None
            In place of a threshold: list as many as can be while the false discovery
            rate, which is the mean of 1 minus their probability, is at most this.

        Returns
        -------
        DataFrame
            With columns ``source`` and ``target`` (names, in the order of the data),
            ``probability``, ``sign``, ``quantiles`` (a tuple of those at which the edge
            shows), and ``strength`` with its 95% interval from ``low`` to ``high``. The
            strength is the partial correlation of the two columns' normal scores, given
            that they are joined. A fit that was stored by a version of skbvs without
            strengths lacks those three columns.
        """
        check_is_fitted(self)
        if fdr is not None:
            if threshold is not None:
                raise ValueError("Give threshold or fdr, and not both.")
            PROBABILITY.check("fdr", fdr)
            count, threshold = count_within(self.edge_probabilities_, fdr)
            return self.edges(threshold).head(count)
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
        if self._strengths is not None:
            table = table.assign(
                **Strengths(**self._strengths).intervals(first, second)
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
            The rows to predict, as a dense array or a data frame. For ``"joint"`` they
            may have missing values, which are predicted too.
        quantile : float, default=None
            One of the fitted quantiles. None is the one nearest the median.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The conditional quantiles. A level that is no number is given as its place
            in the column's order, from 0.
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
        return self._predict_all(self._validate(X))[distance.argmin()]

    def score(self, X: ArrayLike, y: None = None) -> float:
        """Measure the share of the pinball loss that the other columns explain.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to score. For ``"joint"``, missing cells are left out.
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
        X = self._validate(X)
        levels = self.quantiles_[:, None, None]

        def loss(predictions: Floats) -> Floats:
            residual = (X / 2 - predictions / 2) / len(X)
            return np.nansum(residual * (levels - (residual < 0)), axis=1)

        ours = loss(self._predict_all(X))
        baseline = loss(self._marginal_quantiles[:, None])
        scored = baseline > 0
        return float(np.sum(1 - ours[scored] / baseline[scored]) / max(scored.sum(), 1))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = is_joint(self._parameters())
        return tags

    def _fit_joint(
        self, X: Floats, log_odds: Floats, generator: np.random.Generator
    ) -> None:
        varying, self._margins = fit_latent_margins(X)
        tol = self.tol or DEFAULT_TOL
        found = fit_joint(
            X,
            varying,
            self.n_factors,
            None if self.prior_inclusion is None else log_odds,
            self.quantiles_,
            Effort(N_CHAINS, self.max_iter, tol, self.n_jobs, self.verbose),
            generator,
        )
        correct_margins(self._margins, X, found.levels)
        self._store_regressions(found.neighborhoods, varying)
        self._strengths: dict[str, Any] | None = found.strengths._asdict()
        self._joint: dict[str, Any] | None = found.stored
        self.edge_probabilities_ = found.probabilities
        self.edge_std_errors_: Floats | None = found.std_errors
        self.node_converged_ &= found.std_errors.max(axis=1) < tol
        self.n_iter_ = found.n_iter

    def _fit_node_wise(
        self, X: Floats, method: str, log_odds: Floats, generator: np.random.Generator
    ) -> None:
        parameters = self._parameters() | {"method": method}
        settings = make_settings(parameters, X.shape[1], for_graph=True)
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
        self._joint = self.edge_std_errors_ = None
        directed = reduce(sparse.csr_array.maximum, self.inclusion_probabilities_)
        combine = directed.maximum if self.rule == "or" else directed.minimum
        undirected = combine(directed.T)
        self._strengths = strengths_in_graph(columns, undirected)._asdict()
        self.edge_probabilities_ = undirected.toarray(order="C")

    def _validate(self, X: ArrayLike) -> Floats:
        X = read_new_rows(self, X, self._levels, allow_nan=bool(self._joint))
        if self._trusted_ranges is not None:
            warn_of_far_cells(X, self._trusted_ranges, lambda: feature_names(self))
        return X

    def _find_ranges(self, X: Floats) -> Floats:
        """Only lines between the raw columns need them: ranks bound a far cell."""
        middle = np.abs(self.quantiles_ - 0.5).argmin()
        coef = self.coef_[middle]
        with np.errstate(all="ignore"):
            noise = np.abs(X - X @ coef.T - self.intercept_[middle]).mean(axis=0)
            slopes = abs(coef).multiply(1 / noise[:, None]).max(axis=0).toarray()
        return trusted_ranges(*column_ends(X), slopes.ravel(), noise=1)

    def _predict_all(self, X: Floats) -> Floats:
        lines = Lines(self.quantiles_, self.coef_, self.intercept_)
        return predict_columns(X, lines, self._margins, self._joint)

    def _store_regressions(self, found: Neighborhoods, varying: Integers) -> None:
        n_nodes, n_quantiles = self.n_features_in_, len(self.quantiles_)
        self.inclusion_probabilities_ = by_quantile(
            found.inclusion, varying, n_nodes, n_quantiles
        )
        lines = make_lines(found, varying, n_nodes, self.quantiles_)
        if "center" in self._margins:
            unscale(lines, self._margins.pop("center"), self._margins.pop("scale"))
        _, self.coef_, self.intercept_ = lines
        self.node_converged_: NDArray[np.bool_] = np.ones(n_nodes, dtype=bool)
        self.node_converged_[varying] = found.converged.reshape(-1, n_quantiles).all(1)
        self.n_iter_ = int(found.n_iter.max(initial=1))

    def _store_graph(self) -> None:
        self.converged_ = bool(self.node_converged_.all())
        self.adjacency_ = self.edge_probabilities_ > self.threshold
        first, second, signs, _ = self._describe_edges(self.threshold)
        self.edge_signs_ = np.zeros(self.adjacency_.shape, dtype=np.int8)
        self.edge_signs_[first, second] = self.edge_signs_[second, first] = signs

    def _describe_edges(self, threshold: float) -> Edges:
        if self._joint:
            return describe_joint(
                self.edge_probabilities_ > threshold,
                self.inclusion_probabilities_,
                self._joint["signs"],
                self.quantiles_,
            )
        return describe_node_wise(
            self.edge_probabilities_,
            self.inclusion_probabilities_,
            self.coef_,
            threshold,
        )

    def _warn(self, X: Floats, blank: NDArray[np.bool_]) -> None:
        names = feature_names(self)
        warn_of_sums(X, names)
        warn_of_order(X, self.adjacency_, names)
        if blank.any():
            warn(
                f"Columns {listing(names[blank])} are all missing, so they have no "
                "edges, and 0 is predicted for them."
            )
        if not self._joint:
            warn_of_ties(X, self.adjacency_, names)
        unsettled = ~self.node_converged_
        if self.edge_std_errors_ is not None:
            unsettled = self.edge_std_errors_.max(axis=1) >= (self.tol or DEFAULT_TOL)
        if unsettled.any():
            what = "edges" if self._joint else "regressions"
            warn(
                f"The {what} of columns {listing(names[unsettled])} did not reach tol "
                f"in {self.n_iter_:,} sweeps. Raise max_iter or tol.",
                ConvergenceWarning,
            )
        if (unfitted := ~self.node_converged_ & ~unsettled).any():
            warn(
                f"The final quantile regressions of columns {listing(names[unfitted])} "
                "did not converge, so their coef_ and predictions are rough. The "
                "probabilities and strengths of the edges do not depend on them. "
                "Quantiles nearer 0.5 converge sooner.",
                ConvergenceWarning,
            )
