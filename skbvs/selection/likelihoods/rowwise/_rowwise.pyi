from skbvs._typing import Floats
from skbvs.selection.likelihoods._contract import Likelihood
from skbvs.selection.likelihoods._rows import Rows
from skbvs.selection.likelihoods.rowwise._outcomes import RowwiseFamily

class Rowwise(Likelihood):
    def __init__(self, rows: Rows, family: RowwiseFamily) -> None: ...
    def informations(
        self, residual: Floats, parameters: Floats
    ) -> tuple[Floats, float]: ...
