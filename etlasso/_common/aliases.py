"""Short names for the array types, and their precision."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = "int | np.random.Generator | np.random.RandomState | None"

ROUNDING = 32 * float(np.finfo(np.float64).eps)  # what a sum of thousands of terms may gather


def scatter(values: Floats, columns: Indices, p: int, fill: float = 0.0) -> Floats:
    """Spread values[..., k] over `columns` of p."""
    dense = np.full((*values.shape[:-1], p), fill)
    dense[..., columns] = values
    return dense
