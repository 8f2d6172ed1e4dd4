from skbvs._typing import Floats, Integers
from skbvs.quantile._design import Design
from skbvs.quantile._sampling import ChainState, Regression
from skbvs.quantile._settings import Settings

class Sampler:
    def __init__(
        self,
        design: Design,
        settings: Settings,
        regression: Regression,
        state: ChainState,
    ) -> None: ...
    def save(self, state: ChainState) -> ChainState: ...
    def run(
        self, n_sweeps: int, thinning: int
    ) -> tuple[Floats, Floats, Integers, Floats]: ...
