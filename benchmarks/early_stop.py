"""How often a fit warns that it stopped early. docs/real-data.md has the figures.

python -m benchmarks.early_stop FOLDER
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import etlasso
from benchmarks.replicates import replicate
from benchmarks.report import markdown
from benchmarks.simulations import DESIGNS, HARDER, PAPER, Setting
from benchmarks.workloads import Data, load, simulate

NOISE = [Setting(kind, 500, 1000, 10, 0) for kind in DESIGNS]


def warns(draw: Callable[[int], Data], seed: int) -> bool:
    data = draw(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        etlasso.et_lasso(data.X, data.y, random_state=seed)
    return any("stopped early" in str(warning.message) for warning in caught)


def drawn(settings: list[Setting], seed: int) -> Data:
    kind, n, p, k, size = settings[seed % len(settings)]
    return simulate(n, p, kind, DESIGNS[kind], k=k, size=size, seed=[16, seed])


def meats(folder: Path, seed: int) -> Data:
    return load(folder, "meats")


if __name__ == "__main__":
    cases = {
        "the paper's twelve settings": (partial(drawn, PAPER), 600),
        "the six harder ones": (partial(drawn, HARDER), 300),
        "noise": (partial(drawn, NOISE), 300),
        "200 equal effects, 500 × 1000": (partial(drawn, [Setting("ar", 500, 1000, 200, 1)]), 100),
        "meats": (partial(meats, Path(sys.argv[1])), 100),
    }
    rows = [
        [name, f"{sum(replicate(partial(warns, d), n))} of {n}"] for name, (d, n) in cases.items()
    ]
    print(markdown(["data", "fits that warn"], rows))
