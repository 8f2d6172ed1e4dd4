from numpy.random import Generator

from skbvs.selection.design._dense import Design

class Approximation:
    def __init__(self, design: Design, capacity: int, generator: Generator) -> None: ...
