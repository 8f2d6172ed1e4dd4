from skbvs.selection.likelihoods._contract import Likelihood
from skbvs.selection.likelihoods._families import ConjugateFamily, Rows

class Conjugate(Likelihood):
    def __init__(self, rows: Rows, family: ConjugateFamily) -> None: ...
