from numpy.random import Generator

from skbvs.selection._problem import Problem
from skbvs.selection.sampler._target import Target

class Approximation:
    def __init__(
        self, target: Target, capacity: int, problem: Problem, generator: Generator
    ) -> None: ...
