"""How a multinomial fit's time grows with its classes, beside glmnet's.

python -m benchmarks.classes
"""

from __future__ import annotations

import tempfile
from pathlib import Path

from benchmarks.jobs import DEFAULT_TOLERANCE
from benchmarks.report import Row, table
from benchmarks.speed import make_job, time_peer
from benchmarks.workloads import simulate

CLASSES = 3, 10, 30, 60, 100


def row(classes: int) -> Row:
    data = simulate(2000, 300, k=30, size=0.7, family="multinomial", classes=classes)
    with tempfile.TemporaryDirectory() as folder:
        job = make_job(Path(folder), data, "fit", 0.5)
        ours = job.run("etlasso:F", DEFAULT_TOLERANCE["etlasso"], 600)
        theirs = time_peer(job, "glmnet", ours["selected"], 600)
    times = {"etlasso": ours["seconds"], "glmnet": theirs["seconds"]}
    return {"classes": classes, **times, "ratio": theirs["seconds"] / ours["seconds"]}


if __name__ == "__main__":
    print(table([row(classes) for classes in CLASSES]))
