from skbvs.twopiece._target import Target

class Point:
    def __init__(self, target: Target, capacity: int) -> None: ...
