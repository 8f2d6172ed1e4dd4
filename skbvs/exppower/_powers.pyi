from skbvs._typing import Floats

def log_power_sums(
    fitted: Floats, y: Floats, weight: Floats, shape: float, out: Floats
) -> None: ...
