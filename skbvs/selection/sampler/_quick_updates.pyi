from skbvs.selection.sampler._joint import JointWalker
from skbvs.selection.sampler._predictors import Predictors

class QuickUpdates:
    def __init__(self, walker: JointWalker, predictors: Predictors) -> None: ...
