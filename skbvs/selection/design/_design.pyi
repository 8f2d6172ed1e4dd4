from skbvs._typing import Floats, Integers
from skbvs.selection.likelihoods._contract import Likelihood
from skbvs.selection.model._problem import Problem

class Design:
    def __init__(
        self,
        problem: Problem,
        products: Floats | None = None,
        product_slots: Integers | None = None,
        leaders: Integers | None = None,
    ) -> None: ...
    def likelihoods(self) -> list[Likelihood]: ...
