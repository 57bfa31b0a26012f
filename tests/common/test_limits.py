"""A container's limits and ulimit's are seen."""

import os
import sys

import pytest

from etlasso._common import limits
from tests.common.test_host import run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's own files")


@pytest.mark.parametrize(
    "groups, files",
    [
        (
            "0::/pod/job",
            {"pod/memory.max": "1000000000", "pod/job/memory.max": "max", "cpu.max": "900 1000"},
        ),
        (
            "4:memory:/job\n3:cpu,cpuacct:/",
            {
                "memory/job/memory.limit_in_bytes": "1000000000",
                "cpu/cpu.cfs_quota_us": "900",
                "cpu/cpu.cfs_period_us": "1000",
            },
        ),
    ],
)
def test_a_control_groups_limits(groups, files, tmp_path, monkeypatch):
    for name, text in (files | {"cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(limits, "PROCESS", tmp_path)
    monkeypatch.setattr(limits, "CGROUPS", tmp_path)
    assert (limits.memory_left(), limits.usable_cores()) == (1e9, 1)


@pytest.mark.parametrize(
    "call, refused",
    [
        ("etlasso.lasso_path(X, y, n_lambdas=200_000)", "the path"),
        ("etlasso.lasso_path(X, np.arange(600) % 150, family='multinomial')", "the Gram matrix"),
    ],
)
@pytest.mark.skipif("ASAN_OPTIONS" in os.environ, reason="the sanitizer maps terabytes")
def test_the_path_and_the_gram_matrix_count_towards_ulimit(call, refused):
    code = f"""
import resource
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
X = X[:, :500]
resource.setrlimit(resource.RLIMIT_AS, (mapped + 300 * 2**20, resource.RLIM_INFINITY))
try:
    {call}
except MemoryError as error:
    print(error)
"""
    assert run(code).startswith(refused)
