from skbvs.selection.design._design import Design
from skbvs.selection.sampler._hamiltonian import Hamiltonian
from skbvs.selection.sampler._plan import Plan
from skbvs.selection.sampler._start import ChainState
from skbvs.selection.sampler._walker import Walker

class JointWalker(Walker):
    @property
    def hamiltonian(self) -> Hamiltonian: ...
    def __init__(
        self, design: Design, capacity: int, state: ChainState, plan: Plan
    ) -> None: ...
    def save(self, state: ChainState) -> ChainState: ...
