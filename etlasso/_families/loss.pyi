from etlasso._common.aliases import Floats

class Loss:
    n: int
    n_outputs: int
    is_quadratic: bool
    is_diagonal: bool
    sensitivity: float
    def at(self, eta: Floats) -> float: ...
    @property
    def row_curvature(self) -> Floats: ...
    def hessian_times(self, vector: Floats) -> Floats: ...
