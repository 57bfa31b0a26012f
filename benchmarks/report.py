"""Tables and the chart for the benchmarks.

python -m benchmarks.report RESULTS.json
"""

from __future__ import annotations

import json
import os
import platform
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from math import inf
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

from benchmarks.workloads import DENSE, REAL
from etlasso._kernels.loops import kernel_name

PEERS = {
    "glmnet": "glmnet",
    "adelie": "adelie",
    "celer": "celer",
    "sklearn": "scikit-learn",
    "lars": "LARS",
    "lars:gram": "LARS",
}
BORROWER = "lars:alone"  # which uses etlasso's own first idea, and is not counted as a peer
OURS = "etlasso F", "etlasso C"
PATHS = "etlasso exact", "etlasso", "etlasso tight"  # its default, and matched to the peers' two
RESULTS = Path(__file__).parent / "results"
Row = dict[str, Any]
Results = dict[str, Row]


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
    top, *lines = ("| " + " | ".join(map(str, line)) + " |\n" for line in (header, *rows))
    return top + "|---" * len(header) + "|\n" + "".join(lines)


def figure(value: float) -> str:
    return f"{value:.0f}" if value >= 20 else f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def table(rows: list[Row]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, str):
            return value
        return "stopped" if value == inf else f"{value:.0f}" if value >= 100 else f"{value:.3g}"

    header = list(rows[0])
    return markdown(header, [[text(row.get(title, "")) for title in header] for row in rows])


def record(name: str, rows: list[Row]) -> str:
    """Keep a table's figures, from which `benchmarks.manual` remakes it."""
    file = RESULTS / "tables.json"
    tables = json.loads(file.read_text(encoding="utf-8")) | {name: rows}
    file.write_text(json.dumps(tables, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
    return table(rows)


def _ms(result: dict[str, Any] | None) -> str:
    if result is None:
        return ""
    if "failure" in result:
        failure = result["failure"]
        return failure.replace("over ", ">") if failure.startswith("over") else "fails"
    return figure(1e3 * result["seconds"]) + "*" * (not result.get("agrees", True))


def ratio(results: Results, ours: Sequence[str], names: Iterable[str] = PEERS) -> float | None:
    """The fastest peer's time over our slowest."""
    mode = " tight" if ours[0].endswith(" tight") else ""
    rivals = [results.get(name + mode, {}).get("seconds") for name in names]
    slowest = max((results[name]["seconds"] for name in ours if name in results), default=0)
    return min(filter(None, rivals)) / slowest if any(rivals) and slowest else None


def _text(value: float | None) -> str:
    return figure(value) if value else ""


def _bold(value: float | None) -> str:
    return f"**{figure(value)}**" if value else ""


def fit_table(run: dict[str, Any]) -> str:
    rows = []
    for name, results in run["workloads"].items():
        ours, timed = results[OURS[0]], [key for key in PEERS if "seconds" in results.get(key, {})]
        best = min(timed, key=lambda key: results[key]["seconds"], default=None)
        rows.append([
            name, ours["reads"], figure(ours["peak_bytes"] / 1e6),
            *(_ms(results.get(key)) for key in (*OURS, "glmnet")),
            f"{PEERS[best]} {_ms(results[best])}" if best else "",
            _bold(ratio(results, OURS)), _text(ratio(results, OURS, [BORROWER])),
        ])  # fmt: skip
    header = ["workload", "reads", "MB", "F", "C", "glmnet", "fastest peer", "ratio", "lent"]
    return markdown(header, rows)


def path_table(run: dict[str, Any]) -> str:
    rows = []
    for name, results in run["workloads"].items():
        exact, *matched = (ratio(results, [key]) for key in PATHS)
        times = (_ms(results.get(key)) for key in (PATHS[0], "glmnet", "adelie"))
        rows.append([name, *times, _bold(exact), *map(_text, matched)])
    header = ["workload", "etlasso", "glmnet", "adelie", "ratio", "matched", "tight"]
    return markdown(header, rows)


def summary(what: str, ratios: Iterable[float | None]) -> str:
    """One outlier can carry a mean, but not the median."""
    if not (known := [value for value in ratios if value]):
        return ""
    return (
        f"{what}: median {median(known):.1f} and geometric mean {geometric_mean(known):.1f} "
        f"of {len(known)}, from {min(known):.2g} to {max(known):.3g}.\n"
    )


def _violations(run: dict[str, Any], key: str) -> str:
    found = [own[key]["kkt"] for own in run["workloads"].values() if "kkt" in own.get(key, {})]
    return f"KKT violations of {key}: {min(found):.0e} to {max(found):.0e}.\n" if found else ""


def tables(run: dict[str, Any]) -> str:
    found = run["workloads"]
    if run["task"] == "path":
        lines = [summary(key, (ratio(own, [key]) for own in found.values())) for key in PATHS]
        lines += [_violations(run, key) for key in (PATHS[0], "glmnet", "glmnet tight")]
        return "\n".join([path_table(run), "".join(lines), str(run["machine"])])
    dense, real = ([found[name] for name in names if name in found] for names in (DENSE, REAL))
    lines = [
        summary("Simulated and dense", (ratio(own, OURS) for own in dense)),
        summary("On portable kernels", (ratio(own, ["etlasso portable"]) for own in dense)),
        summary("Real", (ratio(own, OURS) for own in real)),
        *(_violations(run, key) for key in (OURS[0], "glmnet")),
    ]
    return "\n".join([fit_table(run), "".join(lines), str(run["machine"])])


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
    print(tables(json.loads(Path(sys.argv[1]).read_text())))
