from skbvs._typing import Floats
from skbvs.selection.likelihoods._rows import Rows
from skbvs.selection.likelihoods.rowwise._counts import DispersedFamily
from skbvs.selection.likelihoods.rowwise._links import Link

class NegativeBinomial(Link):
    def __init__(self, rows: Rows, family: DispersedFamily) -> None: ...
    def approximate(
        self, residual: Floats, start: dict[str, float]
    ) -> dict[str, float]: ...

class ZeroInflated(NegativeBinomial):
    def __init__(self, rows: Rows, family: DispersedFamily) -> None: ...

class Boosted(NegativeBinomial):
    def __init__(self, rows: Rows, family: DispersedFamily) -> None: ...

class HeavyTailed(NegativeBinomial):
    def __init__(self, rows: Rows, family: DispersedFamily) -> None: ...
