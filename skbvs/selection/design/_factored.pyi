from skbvs._typing import Floats

class Factored:
    def __init__(self, features: Floats, loadings: Floats) -> None: ...
