"""Times one Python contender on one job, in a process that imports no other.

benchmarks/jobs.py describes the folder that it reads and writes.
"""

from __future__ import annotations

import importlib
import os
import resource
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

NAME, MODE = sys.argv[1].partition(":")[::2]
FOLDER, TOLERANCE = Path(sys.argv[2]), float(sys.argv[3])
JOB = dict(line.split(": ") for line in (FOLDER / "job.txt").read_text().splitlines())
FAMILY, PRECISION = JOB["family"], os.environ.get("PEER_PRECISION", "own")
WIDTH = int(JOB["width"])


class Solution(NamedTuple):
    coefs: Any  # sparse, [point, output * p + column]
    intercepts: np.ndarray  # [point, output]
    selected: np.ndarray | None = None
    reads: int = 0


Stage = tuple[list[Any], np.ndarray, np.ndarray]  # coefficients by output, intercepts, selection


def numbers(name: str) -> np.ndarray:
    return np.fromfile(FOLDER / f"{name}.bin")


def orders() -> list[np.ndarray]:
    return [numbers(f"order{stage}").astype(np.intp) for stage in (1, 2)]


def prepare_etlasso(X: Any, y: np.ndarray) -> Callable[[], Callable[[], Solution]]:
    import etlasso

    X = X if sparse.issparse(X) else np.asarray(X, order=MODE or "F")
    grid, permutations = numbers("grid1"), orders()
    groups = np.arange(X.shape[1]) // WIDTH if WIDTH > 1 else None

    def run() -> Callable[[], Solution]:
        if JOB["task"] == "path":
            path = etlasso.lasso_path(X, y, family=FAMILY, lambdas=grid, tol=TOLERANCE)
            return lambda: Solution(path.coefs, path.intercepts, None, path.n_passes)
        fit = etlasso.et_lasso(X, y, family=FAMILY, groups=groups, permutations=permutations)
        path = fit.stages[-1].path
        return lambda: Solution(path.coefs, path.intercepts, fit.selected, fit.n_passes)

    return run


def solve_celer(A: Any, y: np.ndarray, grid: np.ndarray, _: int) -> tuple[Any, Any]:
    from celer import celer_path

    mean = np.ravel(A.mean(axis=0)) if sparse.issparse(A) else np.zeros(A.shape[1])
    centring = {"X_offset": mean, "X_scale": np.ones(len(mean))} if sparse.issparse(A) else {}
    coefs = celer_path(
        A, (y - y.mean()).astype(A.dtype), "lasso", alphas=grid, tol=TOLERANCE, prune=1, **centring
    )[1]
    return sparse.csr_matrix(coefs.T), y.mean() - mean @ coefs


def solve_sklearn(A: Any, y: np.ndarray, grid: np.ndarray, _: int) -> tuple[Any, Any]:
    from sklearn.linear_model import lasso_path

    options = {"tol": TOLERANCE, "max_iter": 10**5, "copy_X": False, "check_input": False}
    coefs = lasso_path(
        A, (y - y.mean()).astype(A.dtype), alphas=grid, precompute="auto", **options
    )[1]
    return sparse.csr_matrix(coefs.T), np.full(len(grid), y.mean())


def solve_lars(A: Any, y: np.ndarray, grid: np.ndarray, _: int) -> tuple[Any, Any]:
    """Exact, and linear between its knots. It permutes the columns of A unless it copies them."""
    from sklearn.linear_model import lars_path

    options = {"Gram": True} if MODE == "gram" else {"copy_X": MODE == "alone"}
    knots, _, coefs = lars_path(
        A, (y - y.mean()).astype(A.dtype), method="lasso", alpha_min=grid[-1], **options
    )
    used = np.flatnonzero(coefs.any(axis=1))
    found = sparse.lil_matrix((len(grid), A.shape[1]))
    if len(used):
        values = np.array([np.interp(-grid, -knots, coefs[j]) for j in used]).T
        point, place = np.nonzero(np.abs(values) > 1e-10 * grid[0])  # a drop leaves rounding
        found = sparse.csr_matrix((values[point, place], (point, used[place])), found.shape)
    return sparse.csr_matrix(found), np.full(len(grid), y.mean())


def adelie_family(y: np.ndarray) -> Any:
    import adelie

    if FAMILY == "cox":
        time_, event = np.ascontiguousarray(y.T)
        return adelie.glm.cox(np.zeros_like(time_), time_, event, tie_method="breslow")
    if FAMILY == "multinomial":
        return adelie.glm.multinomial((y[:, None] == np.unique(y)).astype(y.dtype))
    return getattr(adelie.glm, FAMILY)(y)


def solve_adelie(A: Any, y: np.ndarray, grid: np.ndarray, n_real: int) -> tuple[Any, Any]:
    """Its multinomial loss is ours over the number of classes, whose coefficients lie together."""
    import adelie

    k = len(np.unique(y)) if FAMILY == "multinomial" else 1

    def pseudo_entered(state: Any) -> bool:
        skipped = state.betas.shape[1] - k * A.shape[1]  # any intercepts, which come first
        return len(state.lmdas) > 1 and (state.betas[-1].indices >= k * n_real + skipped).any()

    matrix = adelie.matrix.sparse(A) if sparse.issparse(A) else adelie.matrix.dense(A)
    state = adelie.grpnet(
        matrix, adelie_family(y.astype(A.dtype)), lmda_path=(grid / k).astype(A.dtype),
        groups=np.arange(0, A.shape[1], WIDTH),
        penalty=np.full(A.shape[1] // WIDTH, WIDTH**0.5, A.dtype), intercept=FAMILY != "cox",
        early_exit=False, exit_cond=pseudo_entered if n_real < A.shape[1] else None,
        tol=TOLERANCE, progress_bar=False,
    )  # fmt: skip
    if state.error:  # which it would only log
        raise RuntimeError(state.error)
    return state.betas if k == 1 else [state.betas[:, c::k] for c in range(k)], state.intercepts


def entered_before_a_copy(coefs: Any, n_real: int) -> tuple[int, np.ndarray]:
    point, column = coefs[1:].nonzero()  # at lambda_max, anything non-zero is rounding
    end = 1 + point[column >= n_real].min(initial=coefs.shape[0] - 1)
    return end, np.unique(column[point + 1 < end])


def augmented_stage(
    Z: Any, y: np.ndarray, columns: np.ndarray, order: np.ndarray, grid: np.ndarray
) -> Stage:
    coefs, intercepts = SOLVERS[NAME](augment(Z, columns, order), y, grid, len(columns))
    by_output = coefs if isinstance(coefs, list) else [coefs]
    end, entered = entered_before_a_copy(by_output[0], len(columns))
    return [part[:end, : len(columns)] for part in by_output], intercepts[:end], columns[entered]


def stage_on_x_alone(
    Z: Any, y: np.ndarray, columns: np.ndarray, order: np.ndarray, grid: np.ndarray
) -> Stage:
    """etlasso's first idea, lent to a peer: one product scores a permuted copy at every point."""
    real = Z if len(columns) == Z.shape[1] else Z[:, columns]
    coefs, intercepts = SOLVERS[NAME](real, y, grid, len(columns))
    used = np.unique(coefs.indices)
    residuals = (y - y.mean())[:, None] - real[:, used] @ coefs[:, used].T.toarray()
    scores = np.abs(residuals[order.argsort()].T.astype(Z.dtype) @ Z).max(axis=1) / len(y)
    end = 1 + np.append(scores[1:] > grid[1:] * (1 + 1e-9), True).argmax()
    return [coefs[:end]], intercepts[:end], columns[np.unique(coefs[1:end].indices)]


SOLVERS = {
    "celer": solve_celer,
    "sklearn": solve_sklearn,
    "lars": solve_lars,
    "adelie": solve_adelie,
}


def prepare_peer(X: Any, y: np.ndarray) -> Callable[[], Callable[[], Solution]]:
    grids = [numbers(f"grid{stage + 1}") for stage in range(int(JOB["stages"]))]
    permutations, p = orders(), X.shape[1]
    stage = stage_on_x_alone if MODE == "alone" else augmented_stage

    def run() -> Callable[[], Solution]:
        Z, centre, scale = standardise(X)
        columns = selected = np.arange(p)
        if JOB["task"] == "path":
            coefs, intercepts = SOLVERS[NAME](Z, y, grids[0], p)
            by_output, selected = [coefs], None
        for grid, order in zip(grids * (JOB["task"] == "fit"), permutations, strict=False):
            columns = selected
            by_output, intercepts, selected = stage(Z, y, columns, order, grid)

        def in_raw_units() -> Solution:
            raw = [coefs @ sparse.diags(1 / scale).tocsr()[columns] for coefs in by_output]
            shifts = np.column_stack([coefs @ centre for coefs in raw])
            return Solution(
                sparse.hstack(raw), np.reshape(intercepts, shifts.shape) - shifts, selected
            )

        return in_raw_units

    return run


def standardise(X: Any) -> tuple[Any, np.ndarray, np.ndarray]:
    if sparse.issparse(X):
        variance = np.ravel(X.power(2).mean(axis=0)) - np.ravel(X.mean(axis=0)) ** 2
        scale, Z = np.sqrt(np.where(variance > 0, variance, 1)), X.copy()
        Z.data /= np.repeat(scale, np.diff(Z.indptr))
        return Z, np.zeros(X.shape[1]), scale
    dtype = np.float32 if X.dtype == np.float32 and PRECISION == "own" else np.float64
    centre = X.mean(axis=0, dtype=dtype)
    Z = X - centre
    scale = np.sqrt(np.einsum("ij,ij->j", Z, Z) / len(Z))
    scale[scale < 1e-12] = np.inf
    Z /= scale
    if WIDTH > 1:  # its coefficients are then of no use in X's units, but the selection is
        by_group = Z.T.reshape(-1, WIDTH, len(Z))
        factors = np.linalg.cholesky(by_group @ by_group.swapaxes(1, 2) / len(Z))
        Z = (np.linalg.inv(factors) @ by_group).reshape(-1, len(Z)).T
    return Z, centre, scale


def augment(Z: Any, columns: np.ndarray, order: np.ndarray) -> Any:
    real = Z if len(columns) == Z.shape[1] else Z[:, columns]
    if sparse.issparse(Z):
        return sparse.hstack([real, Z[order]], format="csc").sorted_indices()
    A = np.empty((len(Z), len(columns) + Z.shape[1]), Z.dtype, order="F")
    A[:, : len(columns)] = real
    np.take(Z.T, order, axis=1, out=A.T[len(columns) :], mode="clip")
    return A


def peak_memory(run: Callable[[], object]) -> float:
    tracemalloc.start()
    run()
    return tracemalloc.get_traced_memory()[1]


def main() -> None:
    warnings.simplefilter("ignore")
    in_sklearn = NAME in ("sklearn", "lars")
    importlib.import_module("sklearn.linear_model" if in_sklearn else NAME)
    stored = FOLDER / "X.npz"
    X = sparse.load_npz(stored) if stored.exists() else np.load(FOLDER / "X.npy")
    y = numbers("y").reshape(2, -1).T if FAMILY == "cox" else numbers("y")
    run = (prepare_etlasso if NAME == "etlasso" else prepare_peer)(X, y)
    before, times = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, []
    while sum(times) < float(JOB["seconds" if len(times) >= 3 else "most"]) and len(times) < 200:
        (FOLDER / f"run{len(times)}.out").touch()
        start = time.perf_counter()
        finish = run()
        times.append(time.perf_counter() - start)
    # The peers allocate outside Python, so only the growth of the process shows their memory.
    growth = 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
    is_traced = NAME == "etlasso" and JOB["task"] == "fit"
    solution, memory = finish(), peak_memory(run) if is_traced else growth

    np.array([min(times), memory, solution.reads], float).tofile(FOLDER / "timing.out")
    (FOLDER / "version.out").write_text(version("scikit-learn" if in_sklearn else NAME))
    if solution.selected is not None:
        solution.selected.astype(float).tofile(FOLDER / "selected.out")
    found = sparse.coo_matrix(solution.coefs)
    entries = [found.row, *np.divmod(found.col, X.shape[1]), found.data]
    np.column_stack(entries).astype(float).tofile(FOLDER / "coefs.out")
    np.asarray(solution.intercepts, float).tofile(FOLDER / "intercepts.out")


if __name__ == "__main__":
    main()
