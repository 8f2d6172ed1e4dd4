from skbvs.selection.sampler._walker import Walker

class Predictors:
    def __init__(self, walker: Walker, capacity: int) -> None: ...
