import numpy as np
from numpy.typing import NDArray

from skbvs._typing import Floats
from skbvs.graph.joint._pairs import Graph, Pairs
from skbvs.graph.joint._regressions import Regressions

class EdgeSampler:
    def __init__(
        self,
        regressions: Regressions,
        pairs: Pairs,
        graph: Graph,
        rates: NDArray[np.uint8],
        generator: np.random.Generator,
    ) -> None: ...
    def run(self, first_sweep: int, n_sweeps: int) -> None: ...
    def take_means(self) -> Floats: ...
