from etlasso._common.aliases import Floats, Indices

class Segment:
    lambdas: Floats
    knots: Indices
    residuals: Floats
    norms: Floats
    def __init__(
        self, lambdas: Floats, knots: Indices, residuals: Floats, norms: Floats
    ) -> None: ...
    def head(self, n_points: int) -> Segment: ...
    def interpolate(self, values: Floats, per_lambda: bool = False) -> Floats: ...
