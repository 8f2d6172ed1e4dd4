import numpy as np

from skbvs._typing import Floats
from skbvs.graph.joint._regressions import Regressions
from skbvs.graph.joint._scores import Cells

def draw_cells(
    regressions: Regressions,
    cells: Cells,
    scores: Floats,
    own: Floats,
    row_spreads: Floats,
    generator: np.random.Generator,
) -> None: ...
def truncated_normals(
    low: float, high: float, count: int, generator: np.random.Generator
) -> Floats: ...
