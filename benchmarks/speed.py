"""Times etlasso beside its peers. docs/benchmarks.md gives the method.

python -m benchmarks.speed [--quick] [--task fit|path] [--data FOLDER] [--only TEXT ...]
"""

from __future__ import annotations

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import etlasso
from benchmarks import report, workloads
from benchmarks.jobs import DEFAULT_TOLERANCE, Job, installed, package_of
from benchmarks.workloads import Data
from tests.oracle import Problem

TIGHTENINGS = 1, 1e-2, 1e-4, 1e-6


def peers(data: Data, task: str, wanted: list[str] | None) -> list[str]:
    """The likeliest winner comes first. celer and scikit-learn solve the Gaussian problem only,
    and scikit-learn's descent is in the running only where it can use a Gram matrix."""
    names, (n, p) = ["adelie", "glmnet"], data.X.shape
    if data.width > 1:
        names = ["adelie"]
    elif task == "fit" and data.family == "gaussian":
        names = ["celer", *names]
        if not sparse.issparse(data.X):
            names = ["lars", *["lars:gram", "sklearn"] * (n > 2 * p), *names, "lars:alone"]
    return [name for name in names if name in (wanted or names) and installed(package_of(name))]


def same_selection(X: Any, ours: list[int], theirs: list[int]) -> bool:
    """A peer may pick any of several identical columns, or more than one."""
    union = sorted({*ours, *theirs})
    if ours == theirs or not ours or not theirs:
        return ours == theirs
    columns = X[:, union].toarray() if sparse.issparse(X) else X[:, union]
    first = (np.abs(np.corrcoef(columns.T)) > 1 - 1e-12).argmax(axis=1)
    return {first[union.index(j)] for j in ours} == {first[union.index(j)] for j in theirs}


def time_peer(job: Job, name: str, selected: list[int], timeout: float) -> dict[str, Any]:
    """At the peer's default tolerance and in X's own precision, and more exactly only until it
    finds the exact selection."""
    default, result = DEFAULT_TOLERANCE[package_of(name)], {}
    ways = [(1, "own")] * (job.data.X.dtype == np.float32)
    ways += [(factor, "double") for factor in (TIGHTENINGS if default else TIGHTENINGS[:1])]
    for factor, precision in ways:
        attempt = job.run(name, factor * default, timeout, PEER_PRECISION=precision)
        if "selected" not in attempt and precision == "double":
            return result or attempt
        if "selected" in attempt:
            attempt["agrees"] = same_selection(job.data.X, selected, attempt.pop("selected"))
            if attempt["agrees"]:
                return attempt
            result = result or attempt
    return result


def make_job(folder: Path, data: Data, task: str, seconds: float) -> Job:
    X, y, family, *_ = data
    rng = np.random.default_rng(0)
    orders = [rng.permutation(len(y)) for _ in range(2)]
    if task == "path":
        grids = [etlasso.lasso_path(X, y, family=family, tol=1e-3).lambdas]
    else:
        stages = etlasso.et_lasso(X, y, permutations=orders, **data.options).stages
        grids = [np.append(s.path.lambdas, s.cutoff_lambda or []) for s in stages]
    job = Job(folder, data, Problem(X, y, family) if task == "path" else None, task, grids)
    job.write(orders, seconds)
    return job


def measure(data: Data, options: argparse.Namespace) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        job = make_job(Path(folder), data, options.task, 0.2 if options.quick else 0.5)

        def ours(order: str, tol: float = 1e-10, **env: str) -> dict[str, Any]:
            result = job.run(f"etlasso:{order}", tol, 3600, **env)
            if "failure" in result:
                raise RuntimeError(result["failure"])
            return result

        names = peers(data, options.task, options.peers)
        if options.task == "path":
            results = {"etlasso exact": ours("F")}
            for mode, tolerance in (("", 1e-7), (" tight", 1e-11)):
                theirs = {name + mode: job.run(name, tolerance, options.timeout) for name in names}
                matched = [0.9 * result["kkt"] for result in theirs.values() if "kkt" in result]
                results |= theirs
                if matched:
                    results["etlasso" + mode] = ours("F", min(0.1, *matched))
            return results
        results = {"etlasso F": ours("F")}
        if data.truth is not None:
            results["etlasso portable"] = ours("F", ETLASSO_KERNELS="portable")
        if not sparse.issparse(data.X):
            results["etlasso C"] = ours("C")
        selections = [result.pop("selected") for result in results.values()]
        assert all(selected == selections[0] for selected in selections)
        results["etlasso F"]["n_selected"] = len(selections[0])
        timeout = options.timeout
        for name in names:
            results[name] = time_peer(job, name, selections[0], timeout)
            if results[name].get("agrees"):  # a peer that is far slower cannot change the ratio
                timeout = min(timeout, max(options.patience, 1.5 * results[name]["seconds"]))
        return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--task", choices=["fit", "path"], default="fit")
    parser.add_argument("--quick", action="store_true", help="three small workloads")
    parser.add_argument("--data", type=Path, help="the folder of real data (docs/real-data.md)")
    parser.add_argument("--only", nargs="+", help="workloads whose names hold one of these")
    parser.add_argument("--peers", nargs="+", help="such as glmnet adelie celer")
    parser.add_argument("--timeout", type=float, default=120, help="seconds for a peer's first run")
    parser.add_argument("--patience", type=float, default=120, help="the same, once one has won")
    parser.add_argument("--json", type=Path, default=Path("build/speed.json"))
    options = parser.parse_args()

    run = {"task": options.task, "machine": report.machine(), "workloads": {}}
    options.json.parent.mkdir(parents=True, exist_ok=True)
    for name, build in workloads.catalogue(options.data).items():
        if options.quick and name not in workloads.QUICK:
            continue
        if options.only and not any(text in name for text in options.only):
            continue
        data = build()
        if options.task == "fit" or (data.family in ("gaussian", "binomial") and data.width == 1):
            print(f"timing {name}", flush=True)
            run["workloads"][name] = measure(data, options)
            options.json.write_text(json.dumps(run, indent=1))
    print(report.tables(run))


if __name__ == "__main__":
    main()
