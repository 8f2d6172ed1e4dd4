from skbvs.selection.likelihoods._rows import Rows
from skbvs.selection.likelihoods.rowwise._counts import PoissonFamily
from skbvs.selection.likelihoods.rowwise._outcomes import LinkFamily
from skbvs.selection.likelihoods.rowwise._rowwise import Rowwise

class Link(Rowwise):
    def __init__(self, rows: Rows, family: LinkFamily) -> None: ...

class Bernoulli(Link): ...

class Poisson(Link):
    def __init__(self, rows: Rows, family: PoissonFamily) -> None: ...
