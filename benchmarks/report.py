"""Tables and the chart for the benchmarks.

python -m benchmarks.report RESULTS.json [CHART.png]
"""

from __future__ import annotations

import json
import os
import platform
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from benchmarks.workloads import DENSE, REAL
from etlasso._kernels.loops import kernel_name

PEERS = {
    "glmnet": "glmnet",
    "adelie": "adelie",
    "celer": "celer",
    "sklearn": "scikit-learn",
    "lars": "LARS",
}
BORROWER = "lars:alone"  # which uses etlasso's own first idea, and is not counted as a peer
OURS = "etlasso F", "etlasso C"
Results = dict[str, dict[str, Any]]


def machine() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    return {
        "processor": models[0] if models else platform.processor(),
        "cores": os.cpu_count(),
        "kernels": kernel_name(),
        "system": platform.system(),
        "python": platform.python_version(),
        **{package: version(package) for package in ("etlasso", "numpy", "scipy")},
    }


def best_time(work: Callable[[], object], seconds: float = 1.0, runs: int = 3) -> float:
    times: list[float] = []
    while len(times) < runs or sum(times) < seconds:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"


def figure(value: float) -> str:
    return f"{value:.0f}" if value >= 20 else f"{value:.1f}"


def _ms(result: dict[str, Any] | None) -> str:
    if result is None:
        return ""
    if "failure" in result:
        return result["failure"] if result["failure"].startswith("over") else "fails"
    return figure(1e3 * result["seconds"]) + "*" * (not result.get("agrees", True))


def ratio(
    results: Results, ours: Sequence[str], names: Iterable[str] = (*PEERS, "lars:gram")
) -> float | None:
    """The fastest peer's time over our slowest."""
    mode = " tight" if ours[0].endswith(" tight") else ""
    rivals = [results.get(name + mode, {}).get("seconds") for name in names]
    slowest = max((results[name]["seconds"] for name in ours if name in results), default=0)
    return min(filter(None, rivals)) / slowest if any(rivals) and slowest else None


def _ratio(results: Results, *ours: str) -> str:
    return figure(value) if (value := ratio(results, ours)) else ""


def _mean_line(run: dict[str, Any], names: Iterable[str], what: str, *ours: str) -> str:
    ratios = [ratio(run["workloads"][name], ours) for name in names if name in run["workloads"]]
    if not (known := [value for value in ratios if value]):
        return ""
    mean, least = geometric_mean(known), min(known)
    return f"{what}: geometric mean {mean:.1f} over {len(known)} workloads, least {least:.1f}.\n"


def tables(run: dict[str, Any]) -> str:
    return (_fit_tables if run["task"] == "fit" else _path_table)(run) + f"\n{run['machine']}"


def _best(results: Results, name: str) -> dict[str, Any] | None:
    """LARS runs with and without the Gram matrix."""
    ways = [results[way] for way in (name, f"{name}:gram") if way in results]
    return min(ways, key=lambda result: result.get("seconds", 1e9), default=None)


def _fit_tables(run: dict[str, Any]) -> str:
    times, details = [], []
    for name, results in run["workloads"].items():
        cells = [_ms(_best(results, key)) for key in (*OURS, *PEERS)]
        lent = ratio(results, OURS, [BORROWER])
        times.append([name, *cells, f"**{_ratio(results, *OURS)}**", _ms(results.get(BORROWER))])
        times[-1].append(figure(lent) if lent else "")
        ours, glmnet = results["etlasso F"], results.get("glmnet", {})
        details.append([
            name, ours["n_selected"], ours["reads"],
            *(figure(r["peak_bytes"] / 1e6) if "peak_bytes" in r else "" for r in (ours, glmnet)),
            *(f"{r['kkt']:.0e}" if "kkt" in r else "" for r in (ours, glmnet)),
            _ms(results.get("etlasso portable")), _ratio(results, "etlasso portable"),
        ])  # fmt: skip
    header = ["workload", "selected", "reads", "MB", "glmnet MB", "KKT", "glmnet KKT"]
    return "\n".join([
        markdown(["workload", *OURS, *PEERS.values(), "ratio", "LARS, X alone", "ratio"], times),
        _mean_line(run, DENSE, "Simulated dense workloads", *OURS),
        markdown([*header, "portable ms", "portable ratio"], details),
    ])  # fmt: skip


def _path_table(run: dict[str, Any]) -> str:
    def cell(result: dict[str, Any] | None) -> str:
        return _ms(result) + (f" ({result['kkt']:.0e})" if result and "kkt" in result else "")

    rows, modes = [], ("", " tight")
    for name, results in run["workloads"].items():
        rows.append([name])
        for mode in modes:
            rows[-1] += [cell(results.get(key + mode)) for key in ("glmnet", "adelie", "etlasso")]
            rows[-1].append(f"**{value}**" if (value := _ratio(results, "etlasso" + mode)) else "")
        rows[-1].append(cell(results["etlasso exact"]))
    header = [key + mode for mode in modes for key in ("glmnet", "adelie", "etlasso", "ratio")]
    means = [
        _mean_line(run, run["workloads"], what, "etlasso" + mode)
        for what, mode in zip(("Loose", "Tight"), modes, strict=True)
    ]
    return markdown(["workload", *header, "etlasso exact"], rows) + "\n" + "".join(means)


def chart(run: dict[str, Any], file: Path) -> None:
    from matplotlib.figure import Figure

    ours = OURS if run["task"] == "fit" else ("etlasso",)
    ratios = {name: r for name, results in run["workloads"].items() if (r := ratio(results, ours))}
    canvas = Figure(figsize=(7, 1 + 0.21 * len(ratios)), layout="constrained")
    ax = canvas.subplots()
    for label, real in (("simulated", False), ("real data", True)):
        group = {name: value for name, value in ratios.items() if (name in REAL) == real}
        bars = ax.barh(list(group), list(group.values()), label=label)
        ax.bar_label(bars, [f"{figure(value)}×" for value in group.values()], padding=3, size=8)
    ax.set(xlabel="times faster than the fastest peer, on one thread", ylim=(len(ratios), -1))
    ax.tick_params(labelsize=8)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, loc="lower right")
    canvas.savefig(file, dpi=110)


if __name__ == "__main__":
    saved = json.loads(Path(sys.argv[1]).read_text())
    print(tables(saved))
    if len(sys.argv) > 2:
        chart(saved, Path(sys.argv[2]))
