"""How a fit's cost compares with one read of X, and follows size, threads and its options.

python -m benchmarks.scaling [FOLDER]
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
from benchmarks import rivals
from benchmarks.report import Row, best_time, figure, record
from benchmarks.workloads import DENSE, OTHER, Data, load, simulate
from tests.problems import peak_bytes

THREADED = [
    ("independent 500x1000", None),
    ("wide 1000x50000", None),
    ("tall 20000x1000", None),
    ("sparse 20000x200000", None),
    ("int8 genotypes 2000x10000", None),
    ("wide 1000x50000", 0.05),
]


def fitter(data: Data, **options: Any) -> Callable[[], etlasso.ETLassoResult]:
    return partial(etlasso.et_lasso, data.X, data.y, family=data.family, random_state=0, **options)


def against_one_read() -> list[Row]:
    data, rows = DENSE["wide 1000x50000"](), []
    for order in "FC":
        X = np.asarray(data.X, order=order)
        fit = fitter(data._replace(X=X))
        ours, read = best_time(fit, 3), best_time(partial(np.matmul, X.T, data.y), 3)
        rows.append({"order": order, "the fit over X.T @ y": ours / read})
    return rows


def against_size() -> list[Row]:
    def cost(n: int, p: int, kind: str, density: float) -> np.ndarray:
        fit = fitter(simulate(n, p, kind, density, size=3))
        return np.array([best_time(fit), peak_bytes(fit)[1]])

    rows = []
    for n, p, kind, density in ((2000, 5000, "independent", 0), (20000, 50000, "sparse", 0.001)):
        base = cost(n, p, kind, density)
        larger = {"rows": (10 * n, p, kind, density), "columns": (n, 10 * p, kind, density)}
        larger |= {"non-zeros": (n, p, kind, 10 * density)} if density else {}
        for what, shape in larger.items():
            time, memory = cost(*shape) / base
            row = {"from": f"{kind} {n}x{p}", "ten times the": what}
            rows.append(row | {"time": time, "memory": memory})
    return rows


def against_threads() -> list[Row]:
    rows = []
    for name, fwer in THREADED:
        data = (DENSE | OTHER)[name]()
        one, two = (best_time(fitter(data, fwer=fwer, n_jobs=n_jobs), 2) for n_jobs in (1, 2))
        name += f", fwer={fwer}" * bool(fwer)
        rows.append({"workload": name, "gain of two threads": one / two})
    return rows


def against_the_default(folder: Path | None = None) -> list[Row]:
    problems = {name: DENSE[name] for name in ("independent 500x1000", "wide 1000x50000")}
    problems |= {"mouse": partial(load, folder, "mouse/mouse")} if folder else {}
    rows = []
    for name, build in problems.items():
        plain, row = best_time(fitter(data := build())), {"plain fits (reads)": name}
        for option, value in (("fwer", 0.05), ("fdr", 0.1), ("n_repeats", 50)):
            fit = fitter(data, **{option: value})
            row[f"{option}={value}"] = f"{figure(best_time(fit) / plain)} ({fit().n_passes})"
        rows.append(row | {"the repeats' MB": peak_bytes(fit)[1] / 1e6})
    return rows


def against_susie(folder: Path) -> str:
    """At its default of ten effects, which is fewer than there are, and so its fastest."""
    data = load(folder, "mouse/mouse")
    theirs = min(rivals.susie(data.X, data.y, 10)[1] for _ in range(3))
    ours = best_time(fitter(data, fwer=0.05))
    return f"Mouse: susieR {theirs:.1f} s, fwer=0.05 {ours:.2f} s, ratio {theirs / ours:.1f}.\n"


def import_time() -> str:
    code = "import time, numpy, scipy.sparse; t = time.perf_counter(); import etlasso; "
    command = [sys.executable, "-c", code + "print(time.perf_counter() - t)"]
    with tempfile.TemporaryDirectory() as bytecode:  # an installed package has it cached
        env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": bytecode}
        seconds = min(float(subprocess.check_output(command, env=env)) for _ in range(10))
    return f"import etlasso adds {1e3 * seconds:.0f} ms to NumPy and scipy.sparse."


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else None
    for part in (against_one_read, against_size, against_threads):
        print(record(part.__name__, part()), flush=True)
    print(record("options", against_the_default(folder)), import_time(), sep="\n", flush=True)
    if folder:
        print(against_susie(folder))
