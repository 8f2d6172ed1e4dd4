from skbvs._common._interrupt import Interrupt
from skbvs.selection.sampler._design import Design
from skbvs.selection.sampler._start import ChainState

class Hamiltonian:
    def __init__(
        self, design: Design, capacity: int, interrupt: Interrupt, state: ChainState
    ) -> None: ...
