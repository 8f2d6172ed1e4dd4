from skbvs.selection.design._dense import Design

class Point:
    def __init__(self, design: Design, capacity: int) -> None: ...
