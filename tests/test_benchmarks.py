"""The manual's tables of times are those of the committed results."""

import pytest

from benchmarks import manual, report


def test_the_manual_shows_the_recorded_results():
    page = manual.PAGE.read_text(encoding="utf-8")
    assert [table for table in manual.recorded_tables() if table not in page] == []


def test_a_table_replaces_only_the_one_with_its_header():
    old, other, new = (report.table([{name: x}]) for name, x in (("a", 1), ("b", 2), ("a", 3)))
    assert manual.with_table(f"{old}\nText.\n\n{other}", new) == f"{new}\nText.\n\n{other}"
    with pytest.raises(ValueError, match="one table"):
        manual.with_table(other, new)
