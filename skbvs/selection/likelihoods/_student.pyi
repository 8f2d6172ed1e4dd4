from skbvs.selection.likelihoods._families import Family
from skbvs.selection.likelihoods._rows import Rows
from skbvs.selection.likelihoods._twopiece import TwoPiece

class Student(TwoPiece):
    def __init__(self, rows: Rows, family: Family) -> None: ...
