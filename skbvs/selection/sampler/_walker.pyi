from skbvs.selection.design._design import Design
from skbvs.selection.sampler._start import ChainState

MOVES: tuple[str, ...]

class Walker:
    def __init__(self, design: Design, capacity: int, state: ChainState) -> None: ...
    def save(self, state: ChainState) -> ChainState: ...
