"""How a fit's cost compares with one read of X, and follows size, threads and `fwer`.

python -m benchmarks.scaling
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import etlasso
from benchmarks import jobs, speed
from benchmarks.report import best_time, figure, markdown
from benchmarks.workloads import DENSE, OTHER, Data, simulate
from tests.problems import peak_bytes

THREADED = [
    ("independent 500x1000", None),
    ("independent 500x2000", None),
    ("wide 1000x50000", None),
    ("tall 20000x1000", None),
    ("sparse 20000x200000", None),
    ("int8 genotypes 2000x10000", None),
    ("wide 1000x50000", 0.05),
    ("int8 genotypes 2000x10000", 0.05),
]


def fitter(data: Data, **options: Any) -> Callable[[], etlasso.ETLassoResult]:
    return partial(etlasso.et_lasso, data.X, data.y, family=data.family, random_state=0, **options)


def against_one_read() -> str:
    data, rows = DENSE["wide 1000x50000"](), []
    for order in "FC":
        X = np.asarray(data.X, order=order)
        fit = fitter(data._replace(X=X))
        ours, read = best_time(fit, 3), best_time(partial(np.matmul, X.T, data.y), 3)
        times = figure(1e3 * ours), figure(1e3 * read), f"{ours / read:.1f}"
        rows.append([order, *times, fit().n_passes, f"{peak_bytes(fit)[1] / X.nbytes:.1%}"])
    return markdown(["order", "fit, ms", "X.T @ y, ms", "ratio", "reads", "memory over X"], rows)


def against_size() -> str:
    def cost(n: int, p: int, kind: str, density: float) -> np.ndarray:
        fit = fitter(simulate(n, p, kind, density, size=3))
        return np.array([best_time(fit), peak_bytes(fit)[1]])

    rows = []
    for n, p, kind, density in ((2000, 5000, "independent", 0), (20000, 50000, "sparse", 0.001)):
        base = cost(n, p, kind, density)
        larger = {"rows": (10 * n, p, kind, density), "columns": (n, 10 * p, kind, density)}
        larger |= {"non-zeros": (n, p, kind, 10 * density)} if density else {}
        for what, shape in larger.items():
            rows.append([f"{kind} {n}x{p}", what, *map(figure, cost(*shape) / base)])
    return markdown(["from", "ten times the", "time, times", "memory, times"], rows)


def against_threads() -> str:
    rows = []
    for name, fwer in THREADED:
        data = (DENSE | OTHER)[name]()
        one, two = (best_time(fitter(data, fwer=fwer, n_jobs=n_jobs), 2) for n_jobs in (1, 2))
        rows.append([name, fwer or "", figure(1e3 * one), figure(1e3 * two), f"{one / two:.2f}"])
    return markdown(["workload", "fwer", "one thread, ms", "two, ms", "ratio"], rows)


def against_cross_validation() -> str:
    if not jobs.installed("glmnet"):
        return ""
    rows = []
    for name in ("independent 500x1000", "AR(1) 500x1000"):
        data = DENSE[name]()
        with tempfile.TemporaryDirectory() as folder:
            theirs = speed.make_job(Path(folder), data, "fit", 3).run("glmnet:cv", 1e-7, 100)
        ours, cv = best_time(fitter(data, fwer=0.05)), theirs["seconds"]
        rows.append([name, figure(1e3 * ours), figure(1e3 * cv), figure(cv / ours)])
    return markdown(["workload", "fwer=0.05, ms", "cv.glmnet, ms", "ratio"], rows)


def import_time() -> str:
    code = "import time, numpy, scipy.sparse; t = time.perf_counter(); import etlasso; "
    command = [sys.executable, "-c", code + "print(time.perf_counter() - t)"]
    with tempfile.TemporaryDirectory() as bytecode:  # an installed package has it cached
        env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": bytecode}
        seconds = min(float(subprocess.check_output(command, env=env)) for _ in range(10))
    return f"import etlasso adds {1e3 * seconds:.0f} ms to NumPy and scipy.sparse."


if __name__ == "__main__":
    for part in against_one_read, against_size, against_threads, against_cross_validation:
        print(part(), flush=True)
    print(import_time())
