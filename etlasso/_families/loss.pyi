from etlasso._common.aliases import Array, Floats, Indices

class Loss:
    n: int
    n_outputs: int
    is_quadratic: bool
    sensitivity: float
    def at(self, eta: Floats) -> float: ...

class Gaussian(Loss):
    def __init__(self, y: Floats, weight: Floats) -> None: ...

class Binomial(Loss):
    def __init__(self, y: Array, weight: Floats) -> None: ...

class Poisson(Loss):
    def __init__(self, y: Floats, weight: Floats) -> None: ...

class Multinomial(Loss):
    def __init__(self, label: Indices, weight: Floats, n_classes: int) -> None: ...

class Cox(Loss):
    def __init__(self, time: Floats, event: Floats, weight: Floats) -> None: ...
