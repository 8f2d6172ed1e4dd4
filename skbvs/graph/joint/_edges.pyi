import numpy as np

from skbvs._typing import Floats
from skbvs.graph.joint._chains import Schedule
from skbvs.graph.joint._pairs import Graph, Pairs
from skbvs.graph.joint._regressions import Regressions

class EdgeSampler:
    def __init__(
        self,
        regressions: Regressions,
        pairs: Pairs,
        graph: Graph,
        schedule: Schedule,
        generator: np.random.Generator,
    ) -> None: ...
    def run(self, first_sweep: int, n_sweeps: int) -> None: ...
    def take_means(self) -> Floats: ...
