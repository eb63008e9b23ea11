"""Compiles the kernels. Without a C compiler the same sources run interpreted."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = sorted(
    path
    for package in ("controlplane", "vermilion")
    for pattern in ("kernel.py", "kernel/*.py")
    for path in Path(package).rglob(pattern)
    if path.name != "__init__.py"
)

extensions = cythonize(
    [
        Extension(".".join(path.with_suffix("").parts), [str(path)], extra_compile_args=["-O3"])
        for path in SOURCES
    ],
    build_dir="build/cython",
    language_level=3,
)
for extension in extensions:
    extension.optional = True  # cythonize does not carry this flag over

setup(ext_modules=extensions)
