"""Builds the Cython kernels. All other packaging is in pyproject.toml."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

# `make sanitize` sets this: bounds checks in Cython, AddressSanitizer in C.
CHECKED = os.environ.get("SMC_CHECKED_BUILD") == "1"
SANITIZER = ["-fsanitize=address", "-fno-omit-frame-pointer"]

if CHECKED:
    compile_flags, link_flags = ["-O1", "-g", *SANITIZER], SANITIZER
else:
    compile_flags, link_flags = ([] if os.name == "nt" else ["-O3", "-g0"]), []

# Cython's code for memoryviews is compiled once into this module, and not into every kernel.
SHARED = "smc._kernels._cython"


def extension(name, *sources):
    return Extension(
        name,
        list(sources),
        include_dirs=[numpy.get_include(), "smc/_kernels"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=compile_flags,
        extra_link_args=link_flags,
    )


def folder_size(source):
    return sum(path.stat().st_size for path in source.parent.rglob("*.p[xy][ix]"))


if __name__ == "__main__":
    # Each folder is one extension: its __init__.pyx includes the files beside it.
    # The largest come first, so that the parallel build does not end on one core.
    sources = sorted(Path("smc/_kernels").glob("*/__init__.pyx"), key=folder_size, reverse=True)
    kernels = [extension(".".join(path.with_suffix("").parts), path.as_posix()) for path in sources]
    shared = extension(SHARED)
    if os.name != "nt":  # It has no hot loop.
        shared.extra_compile_args = [*compile_flags, "-O1"]
    setup(
        ext_modules=cythonize(
            [*kernels, shared],
            build_dir="build/checked" if CHECKED else "build/cython",
            shared_utility_qualified_name=SHARED,
            nthreads=os.cpu_count(),
            compiler_directives={
                "language_level": 3,
                "boundscheck": CHECKED,
                "initializedcheck": CHECKED,
                "wraparound": False,
                "cdivision": True,
                "auto_pickle": False,
            },
        ),
        options={"build_ext": {"parallel": os.cpu_count()}},
    )
