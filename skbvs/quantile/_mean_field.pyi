from skbvs._typing import Floats, Integers
from skbvs.quantile._design import QuantileDesign
from skbvs.quantile._settings import Settings
from skbvs.quantile._variational import Variational

class MeanField(Variational):
    def __init__(
        self, design: QuantileDesign, settings: Settings, slab_variance: float
    ) -> None: ...
    def covariance(self) -> tuple[Integers, Floats]: ...
