from etlasso._common.aliases import Floats, Indices
from etlasso._kkt.segment import Segment

class SuspectList:
    n_points: int
    def before(self, n_points: int) -> Indices: ...

class Bound:
    score_factors: Floats
    parts: list[Floats]
    def __init__(
        self, negative_weights: Floats, score_factor: Floats, starts: Indices | None = None
    ) -> None: ...
    def strike(self, which: Indices) -> None: ...
    def clear(self) -> None: ...
    def extend(self, part: Floats) -> None: ...
    def peaks(self, coordinates: Floats) -> Floats: ...
    def suspects(
        self,
        coordinates: Floats,
        errors: Floats,
        n_points: int,
        level: float,
        halts: bool,
        with_leaders: bool,
    ) -> SuspectList: ...
    def score(self, segment: Segment, products: Floats, groups: Indices, out: Floats) -> None: ...
