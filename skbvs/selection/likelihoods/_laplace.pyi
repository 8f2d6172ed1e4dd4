from skbvs.selection.likelihoods._families import Family, Rows
from skbvs.selection.likelihoods._twopiece import TwoPiece

class Laplace(TwoPiece):
    def __init__(self, rows: Rows, family: Family) -> None: ...
