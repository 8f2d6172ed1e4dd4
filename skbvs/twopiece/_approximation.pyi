from numpy.random import Generator

from skbvs.twopiece._problem import Problem
from skbvs.twopiece._target import Target

class Approximation:
    def __init__(
        self, target: Target, capacity: int, problem: Problem, generator: Generator
    ) -> None: ...
