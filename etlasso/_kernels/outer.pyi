from typing import Any

from etlasso._common.aliases import Floats, Indices

def aligned_zeros(shape: tuple[int, ...]) -> Floats: ...
def dense_grams(
    array: Any, y: Floats, weight: Floats, cell: Indices, origins: Floats
) -> Floats: ...
def dense_crossed(
    moved: Any,
    order: Indices,
    moved_origin: Floats,
    array: Any,
    picks: Indices,
    y: Floats,
    weight: Floats,
    origin: Floats,
) -> Floats: ...
def square_root(products: Floats, negligible: float) -> Floats: ...

sparse_grams = dense_grams
sparse_crossed = dense_crossed
