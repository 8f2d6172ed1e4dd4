from skbvs.selection.sampler._target import Target

class Point:
    def __init__(self, target: Target, capacity: int) -> None: ...
