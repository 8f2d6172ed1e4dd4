from skbvs._common.scaling import Integers
from skbvs._common.validation import Floats
from skbvs.selection._problem import Problem

class Design:
    def __init__(
        self,
        problem: Problem,
        products: Floats | None = None,
        product_slots: Integers | None = None,
    ) -> None: ...
