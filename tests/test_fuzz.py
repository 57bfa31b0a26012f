from collections import Counter

import pytest

from tests.fuzz import one_case


def test_a_short_run_of_odd_problems():
    pytest.importorskip("pandas")
    pytest.importorskip("bed_reader")
    outcomes = Counter(one_case(seed) for seed in range(400))
    assert outcomes["solved"] > 300 and outcomes["warned"] <= 4
