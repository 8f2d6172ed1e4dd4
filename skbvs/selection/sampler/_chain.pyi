from skbvs._typing import Floats, Integers
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.sampler._plan import Plan
from skbvs.selection.sampler._walker import Walker

class Chain:
    def __init__(self, walker: Walker, space: ModelSpace, plan: Plan) -> None: ...
    def run(
        self, n_sweeps: int, thinning: int
    ) -> tuple[Floats, Floats, Integers, Floats, Floats]: ...
