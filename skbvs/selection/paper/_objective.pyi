from skbvs._typing import Floats, Integers
from skbvs.selection.design._design import Design

class Objective:
    def __init__(self, design: Design, capacity: int) -> None: ...
    def evaluate(
        self, columns: Integers, family: int, parameters: Floats, smoothing: float
    ) -> tuple[float, Floats, Floats]: ...
