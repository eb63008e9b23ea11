"""Compiles the modules that start with `# cython:`. Without a compiler they run as they are."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = sorted(
    path
    for package in ("controlplane", "node_agent", "switch_agent", "vermilion")
    for path in Path(package).rglob("*.py")
    if path.read_bytes().startswith(b"# cython:")
)


def translate(path: Path) -> list[Extension]:
    extension = Extension(
        ".".join(path.with_suffix("").parts), [str(path)], extra_compile_args=["-O3", "-g0"]
    )
    return cythonize(
        [extension],
        build_dir="build/cython",
        language_level=3,
    )


extensions = [extension for path in SOURCES for extension in translate(path)]
for extension in extensions:
    extension.optional = True  # cythonize does not carry this flag over

setup(ext_modules=extensions, options={"build_ext": {"parallel": os.cpu_count()}})
