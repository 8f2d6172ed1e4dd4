from numpy.random import Generator

from skbvs._common.scaling import Integers
from skbvs._common.validation import Floats
from skbvs.selection._problem import Problem
from skbvs.selection.sampler._target import Target

class Integrator:
    def __init__(
        self, target: Target, capacity: int, problem: Problem, generator: Generator
    ) -> None: ...
    def integrate(self, models: Integers, n_draws: Integers) -> Floats: ...
    def sample(
        self, columns: Integers, family: int, count: int, n_draws: int
    ) -> Floats: ...
    def last_mode(self) -> Floats: ...
