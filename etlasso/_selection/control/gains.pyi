from etlasso._common.aliases import Floats, Indices, Mask

DEPENDENT: float

class Positions:
    def __init__(self, starts: Indices, wald: Floats, stiffness: Floats) -> None: ...

class Candidates:
    def __init__(
        self, starts: Indices, squares: Floats, grams: Floats, inside: Floats, competes: Mask
    ) -> None: ...
    def gains(
        self, scores: Floats, own: Floats, negative_weights: Floats, positions: Positions
    ) -> tuple[Floats, Indices, Indices, Floats]: ...
    def whitening(self) -> Floats: ...
