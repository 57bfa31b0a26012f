"""The mixed model against GEMMA, on the real mouse trait. It needs `gemma` on the path.

python -m benchmarks.gemma FOLDER
"""

from __future__ import annotations

import argparse
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import etlasso


def run_gemma(prefix: Path, folder: Path) -> tuple[pd.DataFrame, float, float]:
    """Its tests, its heritability, and the seconds that its kinship and its Wald scan took."""
    common = ["gemma", "-bfile", str(prefix), "-outdir", str(folder), "-o", "mouse"]
    start = time.perf_counter()
    for step in (["-gk", "2"], ["-k", str(folder / "mouse.sXX.txt"), "-lmm", "1"]):
        subprocess.run(common + step, check=True, capture_output=True)
    seconds, log = time.perf_counter() - start, (folder / "mouse.log.txt").read_text()
    (share,) = re.findall(r"## pve estimate in the null model = (\S+)", log)
    return pd.read_csv(folder / "mouse.assoc.txt", sep="\t"), float(share), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of real data (docs/real-data.md)")
    prefix = parser.parse_args().data / "mouse/mouse"
    with tempfile.TemporaryDirectory() as folder:
        theirs, share, seconds = run_gemma(prefix, Path(folder))
    print(f"GEMMA: heritability {share:.4f}, {seconds:.1f} s")
    y = np.genfromtxt(prefix.with_suffix(".fam"), usecols=5)
    for options in ({}, {"fwer": 0.05}):
        start = time.perf_counter()
        X = etlasso.open_plink(prefix, samples=~np.isnan(y), variants=theirs["rs"].tolist())
        fit = etlasso.et_lasso(X, y[~np.isnan(y)], kinship=True, random_state=0, **options)
        seconds = time.perf_counter() - start
        print(f"{options}: {fit.heritability:.4f}, {seconds:.1f} s, selects {fit.selected_names}")
    ours, theirs = fit.scan()["minus_log10_p"].to_numpy(), -np.log10(theirs["p_wald"].to_numpy())
    print(f"-log10 p of {len(ours)} variants: correlation {np.corrcoef(ours, theirs)[0, 1]:.5f}")
    print(f"largest gap under 8: {np.abs(ours - theirs)[theirs < 8].max():.2f}")
    print(f"top: {ours.max():.1f} against {theirs.max():.1f}")


if __name__ == "__main__":
    main()
