"""Builds the kernels. Everything else is in pyproject.toml."""

from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

NATIVE = Path("cython_ext")


def files(*patterns: str) -> list[str]:
    return sorted(str(path) for pattern in patterns for path in NATIVE.glob(pattern))


kernels = Extension(
    "faisslsh._kernels",
    sources=files("*.pyx", "*.c", "graph/*.c"),
    depends=files("*.h", "kernels/*.c", "graph/*.h", "graph/kernels/*.c"),
    include_dirs=[str(NATIVE), np.get_include()],
    define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
    # A compiler that fused multiplies and adds on its own would make SIMD levels disagree.
    extra_compile_args=["-O3", "-g0", "-std=gnu11", "-ffp-contract=off", "-fno-fast-math"],
)

setup(ext_modules=cythonize([kernels], build_dir="build/cython", include_path=[str(NATIVE)]))
