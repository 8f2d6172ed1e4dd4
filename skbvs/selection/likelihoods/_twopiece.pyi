from skbvs.selection.likelihoods._contract import Likelihood
from skbvs.selection.likelihoods._families import Family
from skbvs.selection.likelihoods._rows import Rows

class TwoPiece(Likelihood):
    def __init__(self, rows: Rows, family: Family) -> None: ...
