"""Compiles the modules that start with `# cython:`. Without a compiler they run as they are."""

import copy
import filecmp
import gc
import hashlib
import os
import re
import subprocess
import sys
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

PACKAGES = ("controlplane", "node_agent", "switch_agent", "vermilion")
FLOWS = "vermilion.evaluate.fct.forwarding."  # which nothing outside it calls in C
# Cython's own support code, which would otherwise be compiled again in every module. Most of it is
# for memoryviews, so the flow simulator, which alone uses them, has a copy of its own.
SHARED, SHARED_BY_FLOWS = "controlplane.native._cython", FLOWS + "_cython"
COMPILER_ERRORS = (CCompilerError, ExecError, PlatformError)
# Warnings about generated C take time, and so does optimizing what runs once, at import.
FLAGS = [
    "-g0",
    "-w",
    "-Wno-all",
    "-pipe",
    '-DCYTHON_SMALL_CODE=__attribute__((cold,optimize("O0")))',
]
# These mostly handle Python objects, where optimizing fully takes twice as long and gains little.
MOSTLY_OBJECTS = (
    *("controlplane/model/clock", "controlplane/protocol/agent", "controlplane/protocol/majority"),
    *("controlplane/runtime/", "node_agent/", "switch_agent/"),
)
# Passes of gcc's -O1 that are slow on Cython's many error paths, and find nothing in them.
LEAN = [
    f"-fno-{name}"
    for names in (
        "inline-functions-called-once ipa-modref ipa-pure-const ipa-reference",
        "tree-pta tree-dominator-opts tree-fre tree-dse tree-loop-optimize tree-sra tree-sink",
        "tree-bit-ccp tree-slsr tree-ch tree-reassoc thread-jumps ssa-phiopt",
        "dse move-loop-invariants cprop-registers forward-propagate shrink-wrap",
        "if-conversion if-conversion2",
    )
    for name in names.split()
]
HAVE_LOOPS = ("crossbar", "estimator", "flows", "lines", "queues")  # which those passes do help
# Classes whose constructors run in every period. The others' are not optimized.
OFTEN_MADE = re.compile(rb"\d(Gather|Ballot|FlowShare|Placement)___init__")
# Cython makes millions of objects and frees few, so collecting them often is wasted time.
RARELY = 200_000
CYTHON_OPTIONS = {
    "build_dir": "build/cython",
    # Pickling is half the C of a class with many typed fields. A module's header can ask for it.
    "compiler_directives": {"language_level": 3, "auto_pickle": False},
    "force": True,
    "quiet": True,
}


def cython_options(name: str) -> dict[str, object]:
    if name.startswith(FLOWS):
        return CYTHON_OPTIONS | {"shared_utility_qualified_name": SHARED_BY_FLOWS}
    return CYTHON_OPTIONS | {
        "shared_utility_qualified_name": SHARED,
        "shared_utility_features_disabled": ["MemoryView"],
    }


def optimization(source: Path) -> list[str]:
    if not source.as_posix().startswith(MOSTLY_OBJECTS):
        return ["-O3"]
    return ["-O1"] if source.stem in HAVE_LOOPS else ["-O1", *LEAN]


def mark_cold_functions(c_file: Path) -> None:
    """Optimizing what runs once a life or once a simulation takes long, and gains nothing."""

    def marked(function: re.Match[bytes]) -> bytes:
        return b"CYTHON_SMALL_CODE " * (not OFTEN_MADE.search(function[0])) + function[0]

    cold = rb"(?m)^static int __pyx_pf_\w+__init__\([^\n]*\{$"
    if c_file.stem == "_cython":  # memoryviews are only ever bound there
        cold = rb"(?mi)^static (?!CYTHON_)[^(\n]*(memoryview|memview|__pyx_array)[^\n]*\) \{$"
    c_file.write_bytes(re.sub(cold, marked, c_file.read_bytes()))


def extensions() -> list[Extension]:
    """The longest first, so that no core is left waiting at the end."""
    sources = [
        path
        for package in PACKAGES
        for path in sorted(Path(package).rglob("*.py"))
        if path.is_file() and path.read_bytes().startswith(b"# cython:")
    ]
    sources.sort(key=lambda path: -path.stat().st_size)
    modules = [
        Extension(
            ".".join(path.with_suffix("").parts),
            [str(path)],
            extra_compile_args=[*optimization(path), *FLAGS],
            optional=True,
        )
        for path in sources
    ]
    if os.getenv("_VERMILION_DEFERS_FLOWS"):  # set by scripts/install.py
        modules = [module for module in modules if not module.name.startswith(FLOWS)]
    shared = {SHARED_BY_FLOWS if module.name.startswith(FLOWS) else SHARED for module in modules}
    return modules + [
        Extension(name, [], extra_compile_args=["-O1", *FLAGS], optional=True)
        for name in sorted(shared)
    ]


def fingerprint(extension: Extension) -> str:
    """Of all that a module is built from. Contents count, since a file's date can go back."""
    from Cython import __version__
    from Cython.Build.Dependencies import create_dependency_tree

    options = cython_options(extension.name)
    recipe = (__version__, options, extension.extra_compile_args, os.getenv("CFLAGS"))
    digest = hashlib.sha256(repr(recipe).encode())
    for source in extension.sources:
        files = create_dependency_tree(quiet=True).all_dependencies(source)
        for contents in sorted(Path(file).read_bytes() for file in files):
            digest.update(contents)
    return digest.hexdigest()


class BuildChanged(build_ext):
    """Translates and compiles what has changed, on every core."""

    def run(self) -> None:
        self.folders = [Path(self.build_lib), *([Path()] if self.inplace else [])]
        names = {extension.name for extension in self.extensions}
        for folder in self.folders:
            for path in [path for name in PACKAGES for path in (folder / name).rglob("*.so")]:
                module = path.relative_to(folder)
                built = Path(self.build_lib, module)
                is_foreign = built.exists() and not filecmp.cmp(path, built)
                if is_foreign or ".".join(module.parts).rsplit(".", 2)[0] not in names:
                    path.unlink()  # Python would import it, whatever the source now says
        super().run()

    def build_extensions(self) -> None:
        changed = []
        for extension in self.extensions:
            wanted, stamp = fingerprint(extension), self.stamp(extension.name)
            built = Path(self.get_ext_fullpath(extension.name)).exists()
            if self.force or not (built and stamp.exists() and stamp.read_text() == wanted):
                changed.append((extension, wanted))
                self.remove(extension.name)
        if not changed:
            return
        try:
            self.build_all(changed, self.try_compiler())
        except COMPILER_ERRORS as error:
            # Compiled modules call each other in C, so some cannot run without the rest.
            only_flows = all(extension.name.startswith(FLOWS) for extension, _ in changed)
            for extension in self.extensions:
                if extension.name.startswith(FLOWS) or not only_flows:
                    self.remove(extension.name)
            print(f"not compiled: {error}", file=sys.stderr)

    def stamp(self, name: str) -> Path:
        return Path(self.build_temp, f"{name}.fingerprint")

    def remove(self, name: str) -> None:
        self.stamp(name).unlink(missing_ok=True)
        for folder in self.folders:
            (folder / self.get_ext_filename(name)).unlink(missing_ok=True)

    def try_compiler(self) -> list[str]:
        """Returns the flags to leave out, since a compiler other than gcc may refuse them."""
        source = Path(self.build_temp, "empty.c")
        source.parent.mkdir(parents=True, exist_ok=True)
        source.write_text("#include <Python.h>\n")
        self.compiler.compile([str(source)], output_dir=self.build_temp)
        trial = [*self.compiler.compiler_so, "-Werror", *LEAN, "-fsyntax-only", "-xc", os.devnull]
        return LEAN if subprocess.run(trial, capture_output=True).returncode else []

    def build_all(self, changed: list[tuple[Extension, str]], refused: list[str]) -> None:
        from Cython.Build import cythonize

        def build(extension: Extension, wanted: str, translation: Future[list[Extension]]) -> str:
            in_c = copy.copy(extension)
            in_c.sources = translation.result()[0].sources
            in_c.extra_compile_args = [arg for arg in in_c.extra_compile_args if arg not in refused]
            mark_cold_functions(Path(in_c.sources[0]))
            self.build_extension(in_c)
            self.stamp(extension.name).write_text(wanted)
            return extension.name

        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
        jobs = min(self.parallel or cores, len(changed))
        translators = ProcessPoolExecutor(jobs, initializer=gc.set_threshold, initargs=(RARELY,))
        compilers = ThreadPoolExecutor(jobs)
        try:
            translations = [
                (one, wanted, translators.submit(cythonize, [one], **cython_options(one.name)))
                for one, wanted in changed
            ]
            builds = [compilers.submit(build, *translation) for translation in translations]
            for count, done in enumerate(as_completed(builds), 1):
                print(f"[{count}/{len(builds)}] compiled {done.result()}", flush=True)
        finally:
            translators.shutdown(cancel_futures=True)
            compilers.shutdown(cancel_futures=True)


if __name__ == "__main__":
    gc.set_threshold(RARELY)
    # scripts/install.py compiles in one process while pip installs in another.
    compiles = not os.getenv("_VERMILION_COMPILED_APART")
    setup(ext_modules=extensions() if compiles else [], cmdclass={"build_ext": BuildChanged})
