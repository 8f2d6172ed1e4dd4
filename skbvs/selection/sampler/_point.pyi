from skbvs.selection.design._design import Design

class Point:
    def __init__(self, design: Design, capacity: int) -> None: ...
