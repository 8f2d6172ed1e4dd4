from skbvs.selection.likelihoods._rows import Rows
from skbvs.selection.likelihoods.rowwise._links import Link
from skbvs.selection.likelihoods.rowwise._times import CoxFamily

class PartialLikelihood(Link):
    def __init__(self, rows: Rows, family: CoxFamily) -> None: ...
