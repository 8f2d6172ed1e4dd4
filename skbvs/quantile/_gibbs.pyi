from skbvs._typing import Floats, Integers
from skbvs.quantile._design import QuantileDesign
from skbvs.quantile._sampling import GibbsState, Regression
from skbvs.quantile._settings import Settings

class Sampler:
    def __init__(
        self,
        design: QuantileDesign,
        settings: Settings,
        regression: Regression,
        state: GibbsState,
    ) -> None: ...
    def save(self, state: GibbsState) -> GibbsState: ...
    def run(
        self, n_sweeps: int, thinning: int
    ) -> tuple[Floats, Floats, Integers, Floats]: ...
