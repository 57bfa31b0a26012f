"""R's cv.glmnet, in a process of its own."""

from __future__ import annotations

import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from benchmarks.jobs import CONTENDERS


class Tuned(NamedTuple):
    seconds: float
    size: float
    eta: np.ndarray  # on the held-out rows


def cv_glmnet(X: Any, y: Any, X_test: Any, family: str, folds: np.ndarray) -> Tuned:
    """`folds` has each row's, from 0."""
    with tempfile.TemporaryDirectory() as folder:
        for name, values in (("train", X), ("y", y), ("test", X_test), ("folds", folds + 1)):
            dense = values.toarray() if sparse.issparse(values) else values
            np.asarray(dense, float).T.tofile(Path(folder) / name)
        command = ["Rscript", CONTENDERS / "cv_glmnet.R", family, folder]
        subprocess.run(command, check=True, capture_output=True)
        seconds, size, *eta = np.fromfile(Path(folder) / "result")
    return Tuned(seconds, size, np.reshape(eta, (-1, X_test.shape[0])).T.squeeze())
