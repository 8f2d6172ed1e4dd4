from skbvs.selection.model._problem import Factors

class Factored:
    def __init__(self, factors: Factors) -> None: ...
