from skbvs.selection.priors._slabs import Slab
from skbvs.selection.priors._slopes import SlopePrior

class Mixture(SlopePrior):
    def __init__(self, slab: Slab) -> None: ...
