import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.outside import build

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def probes(tmp_path_factory):
    return build(Path(__file__).parent / "probes.pyx", tmp_path_factory.mktemp("probes"))
