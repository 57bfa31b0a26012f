"""Builds the Cython modules. ETLASSO_SANITIZE=1 adds bounds checks and the C sanitizers."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SANITIZE = os.environ.get("ETLASSO_SANITIZE") == "1"
# Objects from one compiler, or with one set of flags, must not pass for another's.
BUILD = "build/" + (
    "sanitized" if SANITIZE else "clang" if "clang" in os.getenv("CC", "") else "release"
)
# Cython's memoryview code dwarfs ours, so it is compiled once, into this module.
SHARED_UTILITY = "etlasso._common.cython_utility"
KERNELS = Path("etlasso/_kernels")
CORES = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()

# No -ffast-math, which would break the checks for NaN, and no -march: the kernels for newer
# processors are chosen at run time.
COMPILE = [] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]
LINK = []
if SANITIZE:
    LINK = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    COMPILE = ["-O1", "-g1", "-fno-wrapv", "-fno-omit-frame-pointer", *LINK]


def extension(name: str, *sources: Path) -> Extension:
    return Extension(
        name,
        [source.as_posix() for source in sources],
        depends=[header.as_posix() for header in KERNELS.glob("*.h")],
        include_dirs=["etlasso"],
        extra_compile_args=COMPILE,
        extra_link_args=LINK,
    )


def module(source: Path) -> Extension:
    in_c = [KERNELS / "simd.c"] if source.stem == "loops" else []
    return extension(".".join(source.with_suffix("").parts), source, *in_c)


if __name__ == "__main__":  # Cython's worker processes may import this file again
    modules = [module(source) for source in sorted(Path("etlasso").rglob("*.pyx"))]
    setup(
        ext_modules=cythonize(
            [extension(SHARED_UTILITY), *modules],
            shared_utility_qualified_name=SHARED_UTILITY,
            build_dir=BUILD,
            nthreads=CORES if sys.platform == "linux" else 0,
            compiler_directives={
                "language_level": 3,
                "boundscheck": SANITIZE,
                "initializedcheck": False,
                "wraparound": False,
                "cdivision": True,
                "cpow": True,
                "auto_pickle": False,
                "binding": False,
            },
        ),
        options={"build": {"build_base": BUILD}, "build_ext": {"parallel": CORES}},
    )
