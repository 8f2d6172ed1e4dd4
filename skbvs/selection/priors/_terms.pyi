from skbvs._typing import Integers

class TermPrior:
    def __init__(self, leaders: Integers, spread: float) -> None: ...
