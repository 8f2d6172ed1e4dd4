from skbvs.selection.paper._objective import Objective

class Solver:
    def __init__(self, objective: Objective, by_coordinates: bool) -> None: ...
