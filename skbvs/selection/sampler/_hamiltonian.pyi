from skbvs.selection.design._design import Design
from skbvs.selection.sampler._start import ChainState

class Hamiltonian:
    def __init__(self, design: Design, capacity: int, state: ChainState) -> None: ...
