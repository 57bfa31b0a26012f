"""Data larger than memory: a simulated PLINK set on disk, and a Dask array on two workers.

python -m benchmarks.large [--samples N] [--variants P] [--missing SHARE] [--folder DIR]
"""

from __future__ import annotations

import argparse
import multiprocessing
import pickle
import re
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import etlasso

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
    prefix.with_suffix(".fam").write_text("".join(f"{i} {i} 0 0 0 -9\n" for i in range(n)))
    prefix.with_suffix(".bim").write_text("".join(f"1 rs{j} 0 {j} A G\n" for j in range(p)))


def decode_once(prefix: Path) -> float:
    """The file has just been written, so this and the fit find it in the system's cache."""
    from bed_reader import open_bed

    start = time.perf_counter()
    with open_bed(prefix.with_suffix(".bed"), num_threads=1) as bed:
        for first in range(0, bed.sid_count, 200):
            bed.read(np.s_[:, first : first + 200], dtype="int8")
    return time.perf_counter() - start


def fit_set(prefix: Path) -> str:
    """Runs in a new process, whose peak resident memory is then the fit's. That needs Linux."""
    start, rng = time.perf_counter(), np.random.default_rng(1)
    genotypes = etlasso.open_plink(prefix)
    n, p = genotypes.shape
    planted = np.sort(rng.choice(p, N_PLANTED, replace=False))
    calls = genotypes.get_columns(planted)
    y = calls @ (0.1 / calls.std(axis=0)) + rng.standard_normal(n)
    fit = etlasso.et_lasso(genotypes, y, random_state=0)
    seconds, found = time.perf_counter() - start, np.isin(planted, fit.selected).sum()
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    return (
        f"fit {seconds:.0f} s, {fit.n_passes} reads, peak {peak / 1e3:.0f} MB; "
        f"found {found} of {N_PLANTED} planted variants and {len(fit.selected) - found} others"
    )


def plink(n: int, p: int, missing: float, folder: str | None) -> None:
    needed = -(-n // 4) * p + 40 * p
    if shutil.disk_usage(folder or tempfile.gettempdir()).free < 1.2 * needed:
        raise SystemExit(f"this needs {needed / 1e9:.1f} GB of free disk; choose another --folder")
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        prefix = Path(scratch) / "simulated"
        write_set(prefix, n, p, missing)
        print(f"PLINK {n} x {p}, {missing:.1%} missing: one decoding {decode_once(prefix):.1f} s")
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(fit_set, prefix).result(), flush=True)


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
    options = parser.parse_args()
    plink(options.samples, options.variants, options.missing, options.folder)
    cluster()


if __name__ == "__main__":
    main()
