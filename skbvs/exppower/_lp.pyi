from skbvs._typing import Floats

class LpRegression:
    def __init__(
        self,
        Q: Floats,
        y: Floats,
        sample_weight: Floats,
        exponent: float,
        single: Floats | None = None,
    ) -> None: ...
    def fit(self, shape: float, start: Floats) -> Floats: ...
    def residuals(self) -> Floats: ...
    def curvature(self, shape: float) -> tuple[Floats, float]: ...
