from skbvs._typing import Floats, Integers
from skbvs.quantile._design import QuantileDesign
from skbvs.quantile._fits import Fits
from skbvs.quantile._settings import Settings

class Variational:
    def __init__(
        self, design: QuantileDesign, settings: Settings, slab_variance: float
    ) -> None: ...
    def run(
        self, fits: Fits, chosen: Integers, bounds: Floats | None = None
    ) -> None: ...
    def covariance(self) -> tuple[Integers, Floats | None]: ...
