import numpy as np
from scipy import sparse

from skbvs._typing import Floats
from skbvs.graph.joint._regressions import Regressions
from skbvs.graph.joint._scores import ScoreTable
from skbvs.graph.joint._state import Latent

class LatentRows:
    def __init__(
        self,
        table: ScoreTable,
        latent: Latent,
        learns: bool = False,
        lines: sparse.csr_array | None = None,
    ) -> None: ...
    @property
    def latent(self) -> Latent: ...
    @property
    def freedom(self) -> int: ...
    def parts(self) -> tuple[Floats, Floats]: ...
    def products(self) -> Floats: ...
    def renew(
        self, regressions: Regressions, generator: np.random.Generator
    ) -> None: ...
