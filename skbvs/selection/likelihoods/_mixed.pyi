from skbvs._kernels._interrupt import Meter
from skbvs.selection.likelihoods._contract import Likelihood
from skbvs.selection.likelihoods._effects import RandomEffects
from skbvs.selection.likelihoods._rows import Rows

class Mixed(Likelihood):
    def __init__(
        self, rows: Rows, base: Likelihood, effects: RandomEffects, meter: Meter
    ) -> None: ...
