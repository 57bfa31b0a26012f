"""Every benchmark runs NumPy on one thread. This is read before NumPy is first imported."""

import os

os.environ.update(
    dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
)
