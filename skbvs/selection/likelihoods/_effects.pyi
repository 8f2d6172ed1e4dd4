from collections.abc import Sequence
from typing import Any

from skbvs._kernels._interrupt import Meter
from skbvs._typing import Floats
from skbvs.selection.likelihoods._rows import Rows

class Effects:
    def __init__(
        self, term: Any, rows: Rows, meter: Meter, innovations: Floats, gradient: Floats
    ) -> None: ...

class RandomEffects:
    def __init__(self, terms: Sequence[Any], rows: Rows, meter: Meter) -> None: ...
    def restore(self, scales: Sequence[float], innovations: Floats) -> None: ...
    def save(self) -> tuple[list[float], Floats]: ...
