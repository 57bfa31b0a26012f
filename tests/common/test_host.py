"""A fit is a good guest in its process."""

import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import etlasso
from tests.problems import assert_close, make

PRELUDE = """
import os, signal, sys, threading, time
import numpy as np
import etlasso
rng = np.random.default_rng(0)
X = rng.standard_normal((600, 8000))
y = X[:, :5].sum(axis=1) + rng.standard_normal(600)
"""
HERE = Path(__file__).parent  # not the project's root, whose source tree may be unbuilt
EXTRAS = (
    "narwhals",
    "sklearn",
    "matplotlib",
    "tqdm",
    "dask",
    "bed_reader",
    "pandas",
    "polars",
    "zarr",
    "h5py",
)


def run(code, **env):
    command = [sys.executable, "-c", PRELUDE + code]
    env["PYTHONPATH"] = str(Path(etlasso.__file__).parents[1])
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | env, timeout=300, cwd=HERE
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize(
    "endless",
    [
        "[etlasso.et_lasso(X, y, fwer=1e-6, n_jobs=2) for _ in range(99)]",  # in the reads
        "etlasso.lasso_path(X[:, :500], y > 0, family='binomial', n_lambdas=60000)",  # descending
    ],
)
def test_ctrl_c_ends_a_long_fit(endless):
    code = f"""
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
try:
    {endless}
except KeyboardInterrupt:
    print("interrupted", etlasso.et_lasso(X, y, random_state=0).selected[:5])
"""
    assert run(code) == "interrupted [0 1 2 3 4]"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_fit_fork_fit():
    code = """
before = etlasso.et_lasso(X, y, n_jobs=2, random_state=0).lambda_
if os.fork() == 0:
    os._exit(7 if etlasso.et_lasso(X, y, n_jobs=2, random_state=0).lambda_ == before else 1)
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert run(code) == "7"


def test_fits_from_several_threads():
    X, y = make("binomial", n=300, p=2000)

    def coef(seed):
        return etlasso.et_lasso(X, y, family="binomial", random_state=seed % 3).coef.tobytes()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(coef, range(12))) == [coef(seed) for seed in range(3)] * 4


def test_no_global_state_is_touched_and_no_extra_is_loaded():
    code = f"""
import pickle, random, warnings
def state():
    return pickle.dumps([
        dict(os.environ), np.random.get_state(), random.getstate(), np.geterr(),
        len(warnings.filters), threading.active_count(),
    ])
before = state()
etlasso.et_lasso(X, y, fwer=0.05, n_jobs=2).summary()
print(state() == before, [name for name in {EXTRAS} if name in sys.modules])
"""
    assert run(code) == "True []"


def test_a_plain_fit_loads_only_what_it_needs():
    unneeded = [
        "scipy",
        "narwhals",
        "criteria",
        "cross_validation",
        "chain",
        "moves",
        "plots",
        "report",
        "sklearn",
    ]
    code = f"""
etlasso.et_lasso(X, y)
print([name for name in sys.modules if name.split(".")[-1] in {unneeded}])
print("cv_lasso" in dir(etlasso))
"""
    assert run(code).split() == ["[]", "True"]


def test_one_job_does_its_work_on_the_calling_thread():
    code = """
time.sleep(0.5)  # lets NumPy's own threads go idle
whole, own = time.process_time(), time.thread_time()
etlasso.et_lasso(X, y, fwer=0.05), etlasso.cv_lasso(X, y > 0, family="binomial", n_lambdas=20)
print((time.thread_time() - own) / (time.process_time() - whole))
"""
    assert float(run(code)) > 0.95


def test_the_portable_kernels_give_the_same_fit():
    code = """
from etlasso._kernels.loops import kernel_name
print(kernel_name(), *etlasso.et_lasso(X, y, random_state=0).coef[:5])
"""
    name, *portable = run(code, ETLASSO_KERNELS="portable").split()
    assert name == "portable"
    assert_close(np.array(portable, float), np.array(run(code).split()[1:], float), 1e-12)


def test_progress_shows_each_read(capsys):
    pytest.importorskip("tqdm")
    etlasso.et_lasso(*make(p=2000), progress=True, random_state=0)
    shown = capsys.readouterr().err
    assert "read 1 of X: 100%" in shown and "read 2 of X: 100%" in shown


@pytest.mark.parametrize(
    "module, package, use",
    [
        ("tqdm", "tqdm", "etlasso.et_lasso(X, y, progress=True)"),
        ("matplotlib", "matplotlib", "etlasso.et_lasso(X, y).plot()"),
        ("pandas", "pandas", "etlasso.et_lasso(X, y).to_frame()"),
        ("sklearn", "scikit-learn", "etlasso.sklearn"),
    ],
)
def test_a_missing_extra_is_named(module, package, use):
    code = (
        f"sys.modules[{module!r}] = None\ntry:\n {use}\nexcept ImportError as error:\n print(error)"
    )
    message = run(code)
    assert "pip install" in message and message.endswith(package)


def test_an_unbuilt_source_tree_says_how_to_install(tmp_path):
    built = shutil.ignore_patterns("*.so", "*.pyd")
    shutil.copytree(Path(etlasso.__file__).parent, tmp_path / "etlasso", ignore=built)
    command = [sys.executable, "-S", "-c", "import etlasso"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "ImportError" in done.stderr and "pip install ." in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="is about glibc")
@pytest.mark.skipif("ASAN_OPTIONS" in os.environ, reason="the sanitizer has its own allocator")
def test_a_fit_leaves_the_allocator_as_it_was():
    code = """
resident = lambda: int(open("/proc/self/statm").read().split()[1]) >> 8
etlasso.et_lasso(np.eye(5), np.arange(5.0))
before = resident()
last = [np.ones(2**20) for _ in range(30)][-1]
print(resident() - before)
"""
    assert int(run(code)) < 20  # megabytes, of the 240 that were taken


def test_32_bit_default_integers():
    """As under NumPy 1 on Windows."""
    code = """
from scipy import sparse
def fits():
    options = {"sample_weight": np.arange(600) % 3, "random_state": 0}
    survival = np.c_[np.exp(-y), np.ones(600)]
    return [fit.coef.tolist() for fit in (
        etlasso.et_lasso(X, y, fwer=0.05, **options),
        etlasso.et_lasso(X, y, permutations=[np.arange(600)[::-1]], **options),
        etlasso.et_lasso(etlasso.with_covariates(sparse.csc_array(X), y**2), y, **options),
        etlasso.et_lasso(X, survival, family="cox", max_features=5, **options),
        etlasso.cv_lasso(X, np.sign(y // 2), family="multinomial", n_lambdas=1, **options),
    )]
def narrowed(function):
    def call(*args, **keywords):
        made = function(*args, **keywords)
        follows = any(getattr(arg, "dtype", None) == np.int64 for arg in args)
        ours = "etlasso" in sys._getframe(1).f_globals["__name__"]
        is_default = len(args) < 3 and "dtype" not in keywords and not follows
        return made.astype(np.int32) if ours and is_default and made.dtype == np.int64 else made
    return call
class Generator(np.random.Generator):
    def permutation(self, x):
        return super().permutation(x).astype(np.int32)
expected = fits()
np.arange, np.cumsum, np.full = map(narrowed, (np.arange, np.cumsum, np.full))
np.random.default_rng = lambda seed: Generator(np.random.PCG64(seed))
print(fits() == expected)
"""
    assert run(code) == "True"


def test_progress_shows_the_search(capsys):
    pytest.importorskip("tqdm")
    etlasso.et_lasso(*make(p=200), fwer=0.05, progress=True, random_state=0)
    assert re.search(r"etlasso: search: [1-9]\d*model", capsys.readouterr().err)
