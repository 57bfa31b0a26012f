from collections import Counter

from tests.fuzz import one_case


def test_a_short_run_of_odd_problems():
    outcomes = Counter(one_case(seed) for seed in range(400))
    assert outcomes["solved"] > 300 and outcomes["warned"] <= 4


def test_free_sparse_columns_that_separate_a_class_do_not_stall_the_descent():
    assert one_case(1594) == "solved"
