"""Hands one problem to each contender, in its own process and on one thread.

A job is a folder. Files ending in .bin and .out hold raw doubles, which R reads as easily as NumPy.

    job.txt                        n, p, family, task (fit or path), stages, group width, and
                                   the seconds to spend: at least, and at most on three runs
    X, y, grid<s>, order<s>        the data, and each stage's lambdas and permutation
    run<k>.out                     made as the k-th run starts
    timing.out                     best seconds of the runs, peak bytes, reads of X
    selected.out                   the selection
    coefs.out, intercepts.out      rows of (point, output, column, value), and [point, output]
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import time
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from benchmarks.workloads import Data
from tests.oracle import Problem

_MOST = 5  # seconds, after which a contender starts no further run
CONTENDERS = Path(__file__).parent / "contenders"
DEFAULT_TOLERANCE = {
    "etlasso": 1e-10, "glmnet": 1e-7, "adelie": 1e-7, "celer": 1e-4, "sklearn": 1e-4, "lars": 0
}  # fmt: skip
INSTALL = {
    "glmnet": "apt-get install r-cran-glmnet",
    "adelie": "python3 -m venv .venv-adelie && .venv-adelie/bin/pip install adelie",
    "celer": "pip install celer",
    "sklearn": "pip install scikit-learn",
    "lars": "pip install scikit-learn",
}


def package_of(contender: str) -> str:
    return contender.partition(":")[0]


def _python_for(package: str) -> str:
    """adelie needs NumPy 1, so it lives in an environment of its own."""
    own = os.environ.get("ADELIE_PYTHON", ".venv-adelie/bin/python")
    return own if package == "adelie" else sys.executable


@cache
def installed(package: str) -> bool:
    command = [_python_for(package), "-c", "import " + package.replace("lars", "sklearn")]
    if package == "glmnet":
        command = ["Rscript", "-e", "library(glmnet)"]
    if shutil.which(command[0]) and not subprocess.run(command, capture_output=True).returncode:
        return True
    print(f"{package} is missing and is left out. To install it: {INSTALL[package]}")
    return False


class Job(NamedTuple):
    folder: Path
    data: Data
    oracle: Problem
    task: str
    grids: list[np.ndarray]

    def write(self, orders: list[np.ndarray], seconds: float) -> None:
        X, y, family, _, width = self.data
        arrays = {"y": y} | {f"grid{s}": grid for s, grid in enumerate(self.grids, 1)}
        arrays |= {f"order{s}": order for s, order in enumerate(orders, 1)}
        if sparse.issparse(X):
            sparse.save_npz(self.folder / "X.npz", X, compressed=False)
            arrays |= {"X": X.data, "rows": X.indices, "starts": X.indptr}
        else:
            np.save(self.folder / "X.npy", np.asfortranarray(X))
            arrays["X"] = X
        for name, values in arrays.items():
            np.asfortranarray(values, float).T.tofile(self.folder / f"{name}.bin")
        fields = {"n": X.shape[0], "p": X.shape[1], "family": family, "task": self.task}
        fields |= {"stages": len(self.grids), "seconds": seconds, "most": _MOST, "width": width}
        (self.folder / "job.txt").write_text("".join(f"{k}: {v}\n" for k, v in fields.items()))

    def run(self, contender: str, tolerance: float, timeout: float, **env: str) -> dict[str, Any]:
        for stale in self.folder.glob("*.out"):
            stale.unlink()
        package = package_of(contender)
        command = [_python_for(package), CONTENDERS / "in_python.py", contender]
        if package == "glmnet":
            command = ["Rscript", CONTENDERS / "glmnet.R"]
        if failure := self._execute([*command, self.folder, str(tolerance)], env, timeout):
            return {"failure": failure}
        seconds, memory, reads = self._read("timing")
        result = {"seconds": seconds, "peak_bytes": memory, "tolerance": tolerance}
        result["version"] = (self.folder / "version.out").read_text().strip()
        if reads:
            result["reads"] = int(reads)
        if (self.folder / "selected.out").exists():
            result["selected"] = self._read("selected").astype(int).tolist()
        if (self.folder / "coefs.out").exists() and self.data.width == 1:
            result["kkt"] = self._violation(result.get("selected"))
        return result

    def _execute(self, command: list[Any], env: dict[str, str], timeout: float) -> str | None:
        """Stop a contender whose first run takes over `timeout` seconds."""
        with (self.folder / "errors.txt").open("w+") as errors:
            process = subprocess.Popen(command, env=os.environ | env, stdout=errors, stderr=errors)
            first = self.folder / "run0.out"
            later = self.folder / "run1.out", self.folder / "timing.out"
            while process.poll() is None and not any(file.exists() for file in later):
                time.sleep(0.05)
                if first.exists() and time.time() - first.stat().st_mtime > timeout + 0.1:
                    process.kill()
                    process.wait()
                    return f"over {1e3 * timeout:.0f}"
            return Path(errors.name).read_text().strip()[-300:] if process.wait() else None

    def _read(self, name: str) -> np.ndarray:
        return np.fromfile(self.folder / f"{name}.out")

    def _violation(self, selected: list[int] | None) -> float:
        """Over every fifth point of a path, or at a fit's last point on its selected columns."""
        X, y, family, *_ = self.data
        n_outputs = len(np.unique(y)) if family == "multinomial" else 1
        point, output, column, value = self._read("coefs").reshape(-1, 4).T
        intercepts, grid = self._read("intercepts").reshape(-1, n_outputs), self.grids[-1]
        oracle, points, among = self.oracle, range(len(intercepts) - 1, -1, -5), slice(None)
        if selected is not None:
            oracle, points, among = Problem(X[:, selected], y, family), points[:1], selected
        elif len(intercepts) < len(grid):
            return np.inf  # it gave up before the end of the path
        worst = 0.0
        for t in points:
            coef, here = np.zeros((n_outputs, X.shape[1])), point == t
            coef[output[here].astype(int), column[here].astype(int)] = value[here]
            lam = grid[0] * (grid[1] / grid[0]) ** t
            worst = max(worst, oracle.violation(lam, coef[:, among], intercepts[t]))
        return worst
