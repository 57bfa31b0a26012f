"""The one check on a block of X that comes from outside: a file, a cluster or another package.

The kernels trust their shapes, so nothing from outside reaches them any other way.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Floats, Indices
from etlasso._designs.base import as_array
from etlasso._designs.memory import in_memory


def checked_block(block: Any, shape: tuple[int, ...], source: str) -> Any:
    """A plain array or a sparse matrix. A masked cell becomes NaN, and is refused like one."""
    if not sparse.issparse(block):
        block = np.asarray(block.astype(float).filled(np.nan) if np.ma.is_masked(block) else block)
    if block.shape != (shape := tuple(map(int, shape))):
        raise ValueError(f"{source} gave shape {block.shape}; it must give {shape}, as declared")
    if block.dtype.kind not in "biuf":
        raise TypeError(f"{source} gave {block.dtype} values; it must give real numbers")
    return block


def pick_columns(block: Any, which: Indices) -> Floats:
    """Some columns of a checked block, as a dense array."""
    picked = block if sparse.issparse(block) else block[:, which]
    kept = which if picked is block else np.arange(len(which), dtype=np.intp)
    return as_array(in_memory(picked).columns(kept))
