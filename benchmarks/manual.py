"""Rewrites the manual's tables of times, and its chart, from the results in benchmarks/results.

python -m benchmarks.manual
"""

from __future__ import annotations

import json
import re

from benchmarks import report

PAGE = report.RESULTS.parents[1] / "docs" / "benchmarks.md"


def recorded_tables() -> list[str]:
    fits, paths, others = (
        json.loads((report.RESULTS / f"{name}.json").read_text(encoding="utf-8"))
        for name in ("speed", "path", "tables")
    )
    return [report.fit_table(fits), report.path_table(paths), *map(report.table, others.values())]


def with_table(page: str, table: str) -> str:
    """It takes the place of the one with the same header."""
    header = re.escape(table.partition("\n")[0])
    page, count = re.subn(rf"^{header}\n(\|.*\n)+", lambda _: table, page, flags=re.M)
    if count != 1:
        raise ValueError(f"{PAGE.name} should hold one table that is headed like this:\n{table}")
    return page


def main() -> None:
    page = PAGE.read_text(encoding="utf-8")
    for table in recorded_tables():
        page = with_table(page, table)
    PAGE.write_text(page, encoding="utf-8")
    fits = json.loads((report.RESULTS / "speed.json").read_text(encoding="utf-8"))
    report.chart(fits, PAGE.parent / "images" / "speed.png")


if __name__ == "__main__":
    main()
