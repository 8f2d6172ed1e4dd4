from skbvs.selection.priors._slabs import Slab

class SlopePrior:
    def __init__(self, slab: Slab) -> None: ...

class Zellner(SlopePrior):
    def __init__(self, slab: Slab) -> None: ...
