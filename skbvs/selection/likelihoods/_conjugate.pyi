from skbvs.selection.likelihoods._contract import Likelihood
from skbvs.selection.likelihoods._families import ConjugateFamily
from skbvs.selection.likelihoods._rows import Rows

class Conjugate(Likelihood):
    def __init__(self, rows: Rows, family: ConjugateFamily) -> None: ...
