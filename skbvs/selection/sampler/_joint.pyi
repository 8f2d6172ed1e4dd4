from skbvs.selection._problem import Problem
from skbvs.selection.sampler._start import ChainState
from skbvs.selection.sampler._target import Target
from skbvs.selection.sampler._walker import Walker

class JointWalker(Walker):
    def __init__(
        self,
        target: Target,
        capacity: int,
        state: ChainState,
        problem: Problem,
        jump_rate: float,
    ) -> None: ...
