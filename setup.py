"""Compiles the kernels. Without a C compiler the same sources run interpreted."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = sorted(
    path
    for package in ("controlplane", "node_agent", "switch_agent", "vermilion")
    for pattern in ("kernel.py", "kernel/*.py")
    for path in Path(package).rglob(pattern)
    if path.name != "__init__.py"
)

# Only the flow simulator's kernels may divide what is negative.
DIRECTIVES = {"cdivision": True, "binding": False}


def translate(path: Path) -> list[Extension]:
    extension = Extension(
        ".".join(path.with_suffix("").parts), [str(path)], extra_compile_args=["-O3", "-g0"]
    )
    return cythonize(
        [extension],
        build_dir="build/cython",
        language_level=3,
        compiler_directives={} if "fct" in path.parts else DIRECTIVES,
    )


extensions = [extension for path in SOURCES for extension in translate(path)]
for extension in extensions:
    extension.optional = True  # cythonize does not carry this flag over

setup(ext_modules=extensions, options={"build_ext": {"parallel": os.cpu_count()}})
