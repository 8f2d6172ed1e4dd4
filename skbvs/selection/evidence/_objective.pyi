from skbvs._common.scaling import Integers
from skbvs._common.validation import Floats
from skbvs.selection.sampler._design import Design

class Objective:
    def __init__(self, design: Design, capacity: int) -> None: ...
    def evaluate(
        self, columns: Integers, family: int, parameters: Floats, smoothing: float
    ) -> tuple[float, Floats, Floats]: ...
