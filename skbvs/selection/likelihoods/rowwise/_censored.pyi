from skbvs.selection.likelihoods._rows import Rows
from skbvs.selection.likelihoods.rowwise._rowwise import Rowwise
from skbvs.selection.likelihoods.rowwise._times import CensoredFamily

class Censored(Rowwise):
    def __init__(self, rows: Rows, family: CensoredFamily) -> None: ...

class CensoredNormal(Censored):
    def __init__(self, rows: Rows, family: CensoredFamily) -> None: ...

class CensoredLaplace(Censored):
    def __init__(self, rows: Rows, family: CensoredFamily) -> None: ...

class CensoredStudent(Censored):
    def __init__(self, rows: Rows, family: CensoredFamily) -> None: ...
