"""Builds the Cython modules. ETLASSO_SANITIZE=1 adds bounds checks and the C sanitizers."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SANITIZE = os.environ.get("ETLASSO_SANITIZE") == "1"

# No -ffast-math, which would break the checks for NaN, and no -march: the kernels for newer
# processors are chosen at run time.
COMPILE = [] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]
LINK = []
if SANITIZE:
    LINK = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    COMPILE = ["-O1", "-g1", "-fno-wrapv", "-fno-omit-frame-pointer", *LINK]


def extension(source: Path) -> Extension:
    kernels = ["etlasso/_kernels/simd.c"] if source.stem == "loops" else []
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix(), *kernels],
        depends=[header.as_posix() for header in Path("etlasso/_kernels").glob("*.h")],
        include_dirs=["etlasso"],
        extra_compile_args=COMPILE,
        extra_link_args=LINK,
    )


BUILD = "build/sanitized" if SANITIZE else "build/release"
setup(
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("etlasso").rglob("*.pyx"))],
        build_dir=BUILD,
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "initializedcheck": False,
            "wraparound": False,
            "cdivision": True,
            "cpow": True,
            "auto_pickle": False,
        },
    ),
    options={"build": {"build_base": BUILD}, "build_ext": {"parallel": os.cpu_count()}},
)
