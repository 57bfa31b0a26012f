"""Stands for scipy.sparse, which takes longer to import than all the rest, until it is used."""

from __future__ import annotations

import sys
from typing import Any

from etlasso._common.host import Deferred

_sparse = Deferred("scipy.sparse")


def issparse(value: Any) -> bool:
    """Nothing can be sparse before someone has imported SciPy's module."""
    return "scipy.sparse" in sys.modules and bool(_sparse.issparse(value))


def __getattr__(name: str) -> Any:
    return _sparse.__getattr__(name)
