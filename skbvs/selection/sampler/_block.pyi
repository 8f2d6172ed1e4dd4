from skbvs.selection.design._design import Design

class Block:
    def __init__(self, design: Design, capacity: int) -> None: ...
