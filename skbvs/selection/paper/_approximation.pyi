from numpy.random import Generator

from skbvs.selection.design._design import Design

class Approximation:
    def __init__(self, design: Design, capacity: int, generator: Generator) -> None: ...
