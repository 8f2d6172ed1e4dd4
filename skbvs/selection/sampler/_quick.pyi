from skbvs.selection.sampler._candidates import Proposals
from skbvs.selection.sampler._joint import JointWalker

class QuickMoves:
    def __init__(
        self, walker: JointWalker, max_size: int, candidates: Proposals
    ) -> None: ...
