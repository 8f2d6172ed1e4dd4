"""How much a fit may do, as the user's parameters say."""

from typing import NamedTuple


class Effort(NamedTuple):
    n_chains: int
    max_iter: int | None
    tol: float
    n_jobs: int | None
    verbose: bool
    # A selector's run that has not converged ends at this multiple of its least length.
    patience: float = float("inf")
