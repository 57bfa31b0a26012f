"""How a multinomial fit's time grows with its classes, beside glmnet's.

python -m benchmarks.classes
"""

from __future__ import annotations

import tempfile
from pathlib import Path

from benchmarks.jobs import DEFAULT_TOLERANCE
from benchmarks.report import figure, markdown
from benchmarks.speed import make_job, time_peer
from benchmarks.workloads import simulate

CLASSES = 3, 10, 30, 60, 100


def row(classes: int) -> list[object]:
    data = simulate(2000, 300, k=30, size=0.7, family="multinomial", classes=classes)
    with tempfile.TemporaryDirectory() as folder:
        job = make_job(Path(folder), data, "fit", 0.5)
        ours = job.run("etlasso:F", DEFAULT_TOLERANCE["etlasso"], 600)
        theirs = time_peer(job, "glmnet", ours["selected"], 600)
    return [
        classes, len(ours["selected"]),
        *(f"{figure(1e3 * own['seconds'])} ({own['kkt']:.0e})" for own in (ours, theirs)),
        f"**{figure(theirs['seconds'] / ours['seconds'])}**",
    ]  # fmt: skip


if __name__ == "__main__":
    print(markdown(["classes", "selected", "etlasso", "glmnet", "ratio"], map(row, CLASSES)))
