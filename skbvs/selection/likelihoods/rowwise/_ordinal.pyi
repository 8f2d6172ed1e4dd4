from skbvs.selection.likelihoods._rows import Rows
from skbvs.selection.likelihoods.rowwise._classes import OrdinalFamily
from skbvs.selection.likelihoods.rowwise._links import Link

class CumulativeLogit(Link):
    def __init__(self, rows: Rows, family: OrdinalFamily) -> None: ...
