from skbvs.selection.likelihoods._contract import Likelihood
from skbvs.selection.likelihoods._families import ConjugateFamily, Rows

MAX_SHARE: float

class Conjugate(Likelihood):
    def __init__(self, rows: Rows, family: ConjugateFamily) -> None: ...
