from skbvs.selection.likelihoods._families import Rows

class Likelihood:
    def __init__(self, rows: Rows) -> None: ...

class Kernels:
    def __init__(self, likelihoods: list[Likelihood]) -> None: ...
