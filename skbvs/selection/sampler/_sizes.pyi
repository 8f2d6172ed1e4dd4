from skbvs.selection.model._space import ModelSpace

class Sizes:
    def __init__(self, space: ModelSpace) -> None: ...
