from skbvs.selection.priors._models import ModelSpace

class Heredity:
    def __init__(self, space: ModelSpace) -> None: ...
