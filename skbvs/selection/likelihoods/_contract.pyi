from skbvs._kernels._interrupt import Meter
from skbvs._typing import Floats
from skbvs.selection.likelihoods._families import Rows

class Likelihood:
    def __init__(self, rows: Rows) -> None: ...
    def evaluate(
        self, residual: Floats, parameters: Floats
    ) -> tuple[float, Floats, float]: ...

class Kernels:
    def __init__(self, likelihoods: list[Likelihood], meter: Meter) -> None: ...
