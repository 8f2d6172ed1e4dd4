from skbvs._common.scaling import Integers
from skbvs._common.validation import Floats
from skbvs.selection.sampler._target import Target

class Objective:
    def __init__(self, target: Target, capacity: int) -> None: ...
    def evaluate(
        self, columns: Integers, family: int, parameters: Floats, smoothing: float
    ) -> tuple[float, Floats, Floats]: ...
