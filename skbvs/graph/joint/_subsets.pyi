import numpy as np

from skbvs._typing import Floats, Mask
from skbvs.graph.joint._spread import SpreadModel

class SubsetSampler:
    def __init__(
        self,
        model: SpreadModel,
        joined: Mask,
        width: float,
        steps_per_member: float,
        generator: np.random.Generator,
    ) -> None: ...
    @property
    def width(self) -> float: ...
    @property
    def work(self) -> float: ...
    def run(self, n_sweeps: int, sizes: Floats | None) -> Floats: ...
