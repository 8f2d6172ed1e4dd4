from scipy import sparse

from skbvs._data.columns import SparseColumns
from skbvs._kernels._interrupt import Meter

class Compressed:
    def __init__(self, matrix: sparse.csr_array) -> None: ...

class Sparse:
    def __init__(self, X: SparseColumns, meter: Meter) -> None: ...
