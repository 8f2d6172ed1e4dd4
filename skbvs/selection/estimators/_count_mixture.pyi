from skbvs._typing import Floats, Integers

def summed_quantiles(
    log_means: Floats, forms: Floats, levels: Floats, most: int
) -> Floats: ...
def match_gammas(
    log_means: Floats, forms: Floats, dither: Floats, fineness: float, n_shapes: int
) -> tuple[Floats, Floats, Integers, Floats, Floats]: ...
