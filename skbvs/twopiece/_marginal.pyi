from skbvs.twopiece._problem import Problem
from skbvs.twopiece._start import ChainState
from skbvs.twopiece._target import Target
from skbvs.twopiece._walker import Walker

class MarginalWalker(Walker):
    def __init__(
        self, target: Target, capacity: int, state: ChainState, problem: Problem
    ) -> None: ...
