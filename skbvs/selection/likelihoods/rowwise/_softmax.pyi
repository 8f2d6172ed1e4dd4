from skbvs.selection.likelihoods._rows import Rows
from skbvs.selection.likelihoods.rowwise._links import Link
from skbvs.selection.likelihoods.rowwise._outcomes import LinkFamily

class Softmax(Link):
    def __init__(self, rows: Rows, family: LinkFamily) -> None: ...
