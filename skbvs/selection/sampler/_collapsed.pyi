from skbvs.selection.design._design import Design
from skbvs.selection.sampler._plan import Plan
from skbvs.selection.sampler._start import ChainState
from skbvs.selection.sampler._walker import Walker

class CollapsedWalker(Walker):
    def __init__(
        self, design: Design, capacity: int, state: ChainState, plan: Plan
    ) -> None: ...
    def toggle(self, column: int, ridge: float) -> float: ...
