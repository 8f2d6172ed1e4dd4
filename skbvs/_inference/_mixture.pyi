from skbvs._inference.tables import Tables
from skbvs._typing import Floats, Integers

def cell_edges() -> Floats: ...
def tabulated_quantiles(
    locations: Floats,
    scales: Floats,
    tables: Tables,
    levels: Floats,
    standard: Floats,
    masses: Floats | None = None,
) -> Floats: ...
def stretch(logs: Floats, scale: Floats, bounds: Floats) -> None: ...
def add_sparse_product(
    out: Floats, X: Floats, draws: Integers, columns: Integers, values: Floats
) -> None: ...
