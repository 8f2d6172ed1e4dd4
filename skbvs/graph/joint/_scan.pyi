from skbvs._typing import Floats

class CandidateScan:
    def __init__(
        self, gram: Floats, freedom: float, most_candidates: int, most_couples: int
    ) -> None: ...
