"""Data larger than memory: a simulated PLINK set on disk, and a Dask array on two workers.

python -m benchmarks.large [--samples N] [--variants P] [--missing SHARE] [--folder DIR]
                           [--scan] [--kinship] [--dask]
"""

from __future__ import annotations

import argparse
import multiprocessing
import pickle
import re
import shutil
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import etlasso
from benchmarks.report import markdown

BLOCK, N_PLANTED = 500, 20


def random_calls(rng: np.random.Generator, count: int, n_bytes: int, missing: float) -> np.ndarray:
    """Packed genotypes of `count` variants, whose allele frequencies are 1/2, 1/4 or 1/8."""
    halvings = rng.integers(3)
    alleles = np.frombuffer(rng.bytes(count * n_bytes), np.uint8)
    for _ in range(halvings):
        alleles = alleles | np.frombuffer(rng.bytes(count * n_bytes), np.uint8)
    low, high = alleles & 0x55, (alleles >> 1) & 0x55
    packed = (low & high) | ((low | high) << 1)  # 00, 10 and 11 are calls, and 01 is missing
    lost = rng.integers(len(packed), size=round(4 * missing * len(packed)))
    packed[lost] = (packed[lost] & 0xFC) | 1
    return packed


def write_set(prefix: Path, n: int, p: int, missing: float) -> None:
    rng = np.random.default_rng(0)
    with prefix.with_suffix(".bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for start in range(0, p, BLOCK):
            bed.write(random_calls(rng, min(BLOCK, p - start), -(-n // 4), missing))
    prefix.with_suffix(".fam").write_text("".join(f"s{i} s{i} 0 0 0 -9\n" for i in range(n)))
    prefix.with_suffix(".bim").write_text("".join(f"1 rs{j} 0 {j + 1} A G\n" for j in range(p)))


def trait(genotypes: Any) -> tuple[np.ndarray, np.ndarray]:
    """And the variants that are planted in it."""
    rng, (n, p) = np.random.default_rng(1), genotypes.shape
    planted = np.sort(rng.choice(p, N_PLANTED, replace=False))
    calls = genotypes.get_columns(planted)
    return calls @ (0.1 / calls.std(axis=0)) + rng.standard_normal(n), planted


def scan(prefix: Path, y: np.ndarray) -> float:
    """The seconds of `plink2 --glm` on one thread."""
    lines = (f"s{i} s{i} {value}\n" for i, value in enumerate(y))
    prefix.with_suffix(".pheno").write_text("#FID IID y\n" + "".join(lines))
    command = [
        "plink2",
        "--bfile",
        prefix,
        "--pheno",
        prefix.with_suffix(".pheno"),
        "--out",
        prefix,
    ]
    start = time.perf_counter()
    subprocess.run(
        [*command, "--glm", "allow-no-covars", "--threads", "1"], check=True, capture_output=True
    )
    return time.perf_counter() - start


def fit_set(prefix: Path, y: np.ndarray, planted: np.ndarray, options: dict[str, Any]) -> list[Any]:
    """Runs in a new process, whose peak resident memory is then the fit's. That needs Linux."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 10:
        start = time.perf_counter()
        fit = etlasso.et_lasso(etlasso.open_plink(prefix), y, random_state=0, **options)
        times.append(time.perf_counter() - start)
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    found = np.isin(planted, fit.selected).sum()
    return [min(times), fit.n_passes, round(peak / 1e3), found, len(fit.selected) - found]


def plink(n: int, p: int, missing: float, folder: str | None, with_scan: bool, mixed: bool) -> None:
    """The file has just been written, so every contender finds it in the system's cache."""
    needed, rows = -(-n // 4) * p + 40 * p, []
    if shutil.disk_usage(folder or tempfile.gettempdir()).free < 1.2 * needed:
        raise SystemExit(f"this needs {needed / 1e9:.1f} GB of free disk; choose another --folder")
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        write_set(prefix := Path(scratch) / "simulated", n, p, missing)
        y, planted = trait(etlasso.open_plink(prefix))
        peer = scan(prefix, y) if with_scan else np.nan
        for options in [{"kinship": True}] if mixed else [{}, {"n_jobs": 2}, {"fwer": 0.05}]:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                seconds, *rest = pool.submit(fit_set, prefix, y, planted, options).result()
            rows.append([options, f"{seconds:.2f}", f"{peer / seconds:.1f}", *rest])
    print(f"PLINK {n} x {p}, {missing:.1%} missing; plink2 --glm takes {peer:.1f} s")
    print(markdown(["options", "s", "ratio", "reads", "peak MB", "planted", "others"], rows))


def cluster(n: int = 4000, p: int = 50_000) -> None:
    """Counts what the client submits and gathers, and what the workers send each other."""
    import cloudpickle
    import dask.array as da
    from distributed import Client, LocalCluster

    moved = {"to the workers": 0, "to the client": 0}

    class Counting(Client):
        def compute(self, tasks: Any, *args: Any, **options: Any) -> Any:
            graph = {key: value for task in tasks for key, value in task.dask.items()}
            moved["to the workers"] += len(cloudpickle.dumps(graph))
            return super().compute(tasks, *args, **options)

        def gather(self, *args: Any, **options: Any) -> Any:
            results = super().gather(*args, **options)
            moved["to the client"] += len(pickle.dumps(results))
            return results

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as local, Counting(local) as client:
        X = da.random.default_rng(0).standard_normal((n, p), chunks=(n // 2, p // 10)).persist()
        y = X[:, :: p // 10].sum(axis=1).compute() + np.random.default_rng(1).standard_normal(n)

        def between_workers() -> int:
            return sum(
                client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values()
            )

        before = between_workers()
        moved.update(dict.fromkeys(moved, 0))
        fit = etlasso.et_lasso(X, y, random_state=0)
        moved["out of the workers in all"] = between_workers() - before
    print(f"Dask {n} x {p} ({X.nbytes / 1e6:.0f} MB): {fit.n_passes} reads; MB a read:")
    print(", ".join(f"{size / 1e6 / fit.n_passes:.1f} {way}" for way, size in moved.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=20_000)
    parser.add_argument("--variants", type=int, default=500_000)
    parser.add_argument("--missing", type=float, default=0.001, help="the share of missing calls")
    parser.add_argument("--folder", help="where to write the PLINK set, which is then removed")
    parser.add_argument("--scan", action="store_true", help="time plink2 --glm too")
    parser.add_argument("--kinship", action="store_true", help="fit the mixed model alone")
    parser.add_argument("--dask", action="store_true", help="the Dask array instead")
    options = parser.parse_args()
    if options.dask:
        cluster()
    else:
        plink(
            options.samples,
            options.variants,
            options.missing,
            options.folder,
            options.scan,
            options.kinship,
        )


if __name__ == "__main__":
    main()
