from etlasso._common.aliases import Floats, Indices
from etlasso._designs.base import SparseColumns

class Block:
    n: int
    size: int
    has_sparse: bool
    def __init__(self, n: int) -> None: ...
    def add_dense(
        self,
        raw: Floats,
        picks: Indices,
        rows: Indices | None,
        centre: Floats,
        scale: Floats,
        out: Floats,
    ) -> None: ...
    def add_sparse(
        self, raw: SparseColumns, picks: Indices, place: Indices, centre: Floats, scale: Floats
    ) -> None: ...
    def squares(self, weight: Floats) -> Floats: ...
    def dense(self, which: Indices, step: int = 1) -> Floats: ...
    def times(self, vectors: Floats) -> Floats: ...

def probes(n: int) -> Floats: ...
