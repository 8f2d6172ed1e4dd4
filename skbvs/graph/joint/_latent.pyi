import numpy as np

from skbvs._typing import Floats

def weight_table(dimension: float) -> Floats: ...
def row_weights(
    distances: Floats, dimension: int, generator: np.random.Generator
) -> Floats: ...
def truncated_normals(
    low: float, high: float, count: int, generator: np.random.Generator
) -> Floats: ...
