from skbvs.selection.model._space import ModelSpace

class Heredity:
    def __init__(self, space: ModelSpace) -> None: ...
