"""Usage: install.py run|all|dev. Makes .venv and the compiled modules match the checkout.

`run` leaves out the flow simulator, which no cluster needs, and which asks for `all` when first
used. It runs before anything is installed, so it uses the standard library alone.
"""

import fcntl
import hashlib
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
import tomllib
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = str(VENV / "bin" / "python")
PACKAGES = ("controlplane", "node_agent", "switch_agent", "vermilion")
COMPILED_STAMP = ROOT / "build" / "compiled"
COMPILE_LOG = ROOT / "build" / "compile.log"
INSTALL_LOG = VENV / "install.log"
LOCK = ROOT / "build" / "install.lock"  # older commits wait for as long as .venv.lock exists
DEFERRED = "vermilion/evaluate/fct/forwarding"
DEFERRED_STAMP = ROOT / "build" / "deferred"
SECONDS_BETWEEN_LINES = 3


class Step:
    """A command under way, with its output in a log."""

    def __init__(self, doing: str, log: Path, command: list[str], **environment: str) -> None:
        self.doing, self.log = doing, log
        log.parent.mkdir(exist_ok=True)
        with log.open("w") as output:
            self.process = subprocess.Popen(
                command,
                cwd=ROOT,
                env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                process_group=0,  # so that stopping it stops its compilers
            )

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def progress(self) -> str:
        counts = re.findall(r"^\[(\d+)/(\d+)\] compiled", self.output(), re.MULTILINE)
        return self.doing + (" ({} of {} modules done)".format(*counts[-1]) if counts else "")

    def __enter__(self) -> "Step":
        return self

    def __exit__(self, *_: object) -> None:
        if self.process.poll() != 0:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGTERM)
            self.process.wait()

    def check(self) -> None:
        if self.process.returncode:
            # A traceback from the build tools would push the cause out of sight.
            cause = re.split(r"^(?:concurrent\.futures|Traceback)", self.output(), flags=re.M)[0]
            tail = "\n".join((cause.strip() or self.output()).splitlines()[-25:])
            sys.exit(f"{tail}\nerror: {self.doing} failed; the whole log is in {self.log}.")


class Progress:
    """One line that changes on a terminal, and a new line every few seconds elsewhere."""

    def __init__(self) -> None:
        self.began = time.monotonic()
        self.next_line_s = 0.0

    def seconds(self) -> float:
        return time.monotonic() - self.began

    def wait(self, step: Step, *beside: Step, optional: bool = False) -> None:
        terminal = sys.stderr.isatty()
        while step.process.poll() is None:
            running = [s.progress() for s in (step, *beside) if s.process.poll() is None]
            line = f"{self.seconds():4.0f} s  {', '.join(running)}"
            if terminal:
                print(f"{line}\033[K", end="\r", file=sys.stderr, flush=True)
            elif self.seconds() >= self.next_line_s:
                print(line, file=sys.stderr)
                self.next_line_s = self.seconds() + SECONDS_BETWEEN_LINES
            with suppress(subprocess.TimeoutExpired):
                step.process.wait(0.5)
        if terminal:
            print("\033[K", end="", file=sys.stderr, flush=True)
        if not optional:
            step.check()


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def files(pattern: str) -> list[Path]:
    found = (path for package in PACKAGES for path in (ROOT / package).rglob(pattern))
    return sorted(path for path in found if path.is_file())


def packages_fingerprint() -> str:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    return digest(ROOT, sys.version, project["build-system"], project["project"])


def sources_fingerprint() -> str:
    """Covers all that compiling depends on, so that a stale compiled module is never run."""
    sources = [path for path in files("*.py") if path.read_bytes().startswith(b"# cython:")]
    sources += [*files("*.pxd"), ROOT / "setup.py"]
    return digest(packages_fingerprint(), [(path, path.read_bytes()) for path in sources])


def compiled_fingerprint(sources: str) -> str:
    """Modules that are missing get another try when the compiler is another."""
    modules = [(path, path.stat().st_mtime_ns) for path in files("*.so")]
    return digest(sources, modules or (os.getenv("CC"), shutil.which("cc"), shutil.which("gcc")))


def holds(stamp: Path, fingerprint: str) -> bool:
    return stamp.exists() and stamp.read_text() == fingerprint


def is_installed(kind: str) -> bool:
    packages = "dev" if kind == "dev" else "run"
    return Path(PYTHON).exists() and holds(VENV / f".installed-{packages}", packages_fingerprint())


def is_compiled(kind: str) -> bool:
    if kind != "run" and DEFERRED_STAMP.exists():
        return False
    return holds(COMPILED_STAMP, compiled_fingerprint(sources_fingerprint()))


def pip_wheel() -> Path | None:
    """One that this Python keeps for `ensurepip`. Any will do to fetch the newest."""
    bundled = Path(sysconfig.get_path("stdlib"), "ensurepip", "_bundled")
    folders = filter(None, (sysconfig.get_config_var("WHEEL_PKG_DIR"), bundled))
    return next((wheel for folder in folders for wheel in Path(folder).glob("pip-*.whl")), None)


def make_environment() -> Path | None:
    """Returns a wheel of pip if that has yet to be installed, which `venv` takes long to do."""
    has_pip = [PYTHON, "-c", "import pip.__main__"]
    if Path(PYTHON).exists() and not subprocess.run(has_pip, capture_output=True).returncode:
        return None
    python = os.path.realpath(sys.executable)  # not the link in the folder that is cleared
    wheel = pip_wheel()
    command = [python, "-m", "venv", "--clear", *(["--without-pip"] if wheel else []), str(VENV)]
    if subprocess.run(command, stdout=sys.stderr).returncode:
        Path(PYTHON).unlink(missing_ok=True)  # or the next try would take it over $PYTHON
        sys.exit(
            f"error: {python} cannot make a virtual environment; on Debian, install python3-venv."
        )
    return wheel


def first_pip(wheel: Path) -> list[str]:
    """This Python's own pip has its bytecode, so it starts seconds sooner than the wheel."""
    from importlib.metadata import PackageNotFoundError, version  # too slow for every launch

    with suppress(PackageNotFoundError):
        if int(version("pip").partition(".")[0]) >= 23:
            return [sys.executable, "-m", "pip", "--python", PYTHON]
    return [PYTHON, str(wheel / "pip")]


def pip_install(doing: str, *arguments: str, wheel: Path | None = None) -> Step:
    """With a `wheel`, .venv has no pip yet. It gets the newest, which resolves far sooner."""
    pip = [PYTHON, "-m", "pip", "install"]
    if wheel:
        pip = [*first_pip(wheel), "install", "-I", "--find-links", str(wheel.parent), "pip"]
    # Compiling every library's bytecode would take longer than all the rest.
    command = [*pip, "--disable-pip-version-check", "--no-compile", *arguments]
    return Step(doing, INSTALL_LOG, command, _VERMILION_COMPILED_APART="1")


def cache_bytecode(kind: str) -> Step:
    folders = [*PACKAGES, *(["tests"] if kind == "dev" else [])]
    command = [PYTHON, "scripts/cache_bytecode.py", *folders]
    return Step("caching bytecode", VENV / "bytecode.log", command)


def update(kind: str) -> None:
    progress = Progress()
    packages, sources = packages_fingerprint(), sources_fingerprint()
    installs = not is_installed(kind)
    print(f"Setting up {VENV} ..." if installs else "Compiling what changed ...", file=sys.stderr)
    COMPILED_STAMP.unlink(missing_ok=True)
    if installs:
        wheel = make_environment()
        tools = tomllib.loads((ROOT / "pyproject.toml").read_text())["build-system"]["requires"]
        with pip_install("installing the build tools", *tools, wheel=wheel) as installing:
            progress.wait(installing)
    # pip can use only one core, so it goes first, and the compilers take what is left.
    nice = ["nice"] if installs and shutil.which("nice") else []
    build = [*nice, PYTHON, "setup.py", "-q", "build_ext", "--inplace"]
    defers = (
        kind == "run" and (ROOT / DEFERRED).is_dir() and not any((ROOT / DEFERRED).glob("*.so"))
    )
    with Step("compiling", COMPILE_LOG, build, _VERMILION_DEFERS_FLOWS="1" * defers) as compiling:
        if installs:
            project = ["--no-build-isolation", "--editable", ".[dev]" if kind == "dev" else "."]
            with pip_install("installing packages", *project) as installing:
                progress.wait(installing, compiling)
            if sys.dont_write_bytecode:  # or else Python caches each file as it first imports it
                with cache_bytecode(kind) as caching:
                    progress.wait(caching, compiling, optional=True)
            for name in ("run", "dev") if kind == "dev" else ("run",):
                (VENV / f".installed-{name}").write_text(packages)
        progress.wait(compiling)
    COMPILED_STAMP.write_text(compiled_fingerprint(sources))
    if "not compiled:" in compiling.output():
        print(
            "warning: the C compiler is missing or failed, so Vermilion will run far more slowly. "
            f"See {COMPILE_LOG}, and docs/install.md.",
            file=sys.stderr,
        )
    elif defers:
        DEFERRED_STAMP.touch()
    else:
        DEFERRED_STAMP.unlink(missing_ok=True)
    print(f"Ready after {progress.seconds():.0f} s.", file=sys.stderr)


def main(kind: str) -> None:
    if is_installed(kind) and is_compiled(kind):
        return
    # Two first launches at once must not install over each other. The lock ends with its holder.
    LOCK.parent.mkdir(exist_ok=True)
    with LOCK.open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            print(f"Waiting for another command to set up {VENV} ...", file=sys.stderr)
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not (is_installed(kind) and is_compiled(kind)):
            update(kind)


if __name__ == "__main__":
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, _: sys.exit(128 + number))
    try:
        main(sys.argv[1])
    except (OSError, tomllib.TOMLDecodeError) as error:
        sys.exit(f"error: cannot set up {VENV}: {error}")
