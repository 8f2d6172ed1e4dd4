from skbvs.selection.sampler._design import Design

class Point:
    def __init__(self, design: Design, capacity: int) -> None: ...
