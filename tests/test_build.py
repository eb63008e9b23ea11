"""setup.py and the scripts' set-up, on a project of two small modules."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
HEADER = "# cython: binding=False\n"
FILES = {
    "controlplane/__init__.py": "",
    "controlplane/native/__init__.py": "",
    "controlplane/native/factor.pxd": "cdef inline int factor():\n    return 2\n",
    "controlplane/scaled.py": f"""{HEADER}import cython
if cython.compiled:
    from cython.cimports.controlplane.native.factor import *
VALUE = 10 * factor() if cython.compiled else None
""",
    "controlplane/plain.py": f"{HEADER}VALUE = 1\n",
}
PROJECT = """
[build-system]
requires = []
[project]
name = "small"
version = "1"
[tool.setuptools]
packages = ["controlplane"]
"""
# Stands in for .venv's Python, so that pip's commands are recorded and nothing is fetched.
PYTHON = f"""#!/bin/sh
if [ "$1" = -c ] && [ "$2" = "import pip.__main__" ]; then exit; fi
if [ "$2" = pip ]; then echo "$*" >>pip.log; echo "pip spoke"; exit "${{PIP_STATUS:-0}}"; fi
exec "{sys.executable}" "$@"
"""
COMPILER = f'#!/bin/sh\nexec {sysconfig.get_config_var("CC")} "$@" -O0\n'

pytestmark = pytest.mark.skipif(
    not shutil.which(sysconfig.get_config_var("CC").split()[0]), reason="there is no C compiler"
)


class Checkout:
    def __init__(self, root):
        self.root = root

    def write(self, name, text):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.chmod(0o755)
        os.utime(path, (1e9, 1e9))  # older than anything built

    def start(self, **environment):
        return subprocess.Popen(
            ["bash", "-ec", "source scripts/environment.sh; prepare"],
            cwd=self.root,
            env=os.environ | {"CC": str(self.root.parent / "cc")} | environment,
            stderr=subprocess.PIPE,
            text=True,
        )

    def prepare(self, status=0, **environment):
        process = self.start(**environment)
        said = process.communicate()[1]
        assert process.returncode == status, said
        return said

    def modules(self):
        found = (self.root / "controlplane").rglob("*.so")
        return {path.name.split(".")[0]: path.stat().st_mtime_ns for path in found}

    def value(self, module):
        code = f"from controlplane.{module} import VALUE; print(VALUE)"
        return subprocess.check_output([sys.executable, "-c", code], cwd=self.root).decode().strip()

    def pip_calls(self):
        return (self.root / "pip.log").read_text().count("\n")


@pytest.fixture
def checkout(tmp_path):
    checkout = Checkout(tmp_path / "a checkout")
    scripts = (
        "setup.py",
        "scripts/environment.sh",
        "scripts/install.py",
        "scripts/cache_bytecode.py",
    )
    texts = FILES | {name: (ROOT / name).read_text() for name in scripts}
    for name, text in (texts | {"pyproject.toml": PROJECT, ".venv/bin/python": PYTHON}).items():
        checkout.write(name, text)
    checkout.write("../cc", COMPILER)
    return checkout


def test_only_what_changed_is_compiled_again_and_nothing_stale_stays(checkout):
    said = [process.communicate()[1] for process in [checkout.start(), checkout.start()]]
    assert "".join(said).count("Ready after") == 1
    assert " s  compiling" in "".join(said) or " s  installing" in "".join(said)
    first = checkout.modules()
    assert first.keys() == {"_cython", "plain", "scaled"}
    assert checkout.value("scaled") == "20"
    assert checkout.prepare() == ""

    checkout.write("controlplane/native/factor.pxd", "cdef inline int factor():\n    return 3\n")
    next(checkout.root.glob("controlplane/plain.*.so")).write_text("from another build")
    checkout.prepare()
    assert (checkout.value("scaled"), checkout.value("plain")) == ("30", "1")
    assert checkout.modules()["plain"] == first["plain"]

    checkout.write("controlplane/plain.py", f"{HEADER}VALUE = (\n")
    said = checkout.prepare(status=1)
    assert "plain.py:" in said and "error: compiling failed" in said and "Traceback" not in said
    assert "plain" not in checkout.modules()

    checkout.write("controlplane/plain.py", "VALUE = 4\n")
    checkout.write("controlplane/moved.py", FILES["controlplane/scaled.py"])
    (checkout.root / "controlplane/scaled.py").unlink()
    checkout.prepare()
    assert checkout.modules().keys() == {"_cython", "moved"}
    assert (checkout.value("plain"), checkout.value("moved")) == ("4", "30")
    assert checkout.pip_calls() == 2  # the build tools and the project, once each

    checkout.write("controlplane/plain.py", FILES["controlplane/plain.py"])
    assert "warning: the C compiler" in checkout.prepare(CC="false")
    assert not checkout.modules()


def test_the_flow_simulator_is_compiled_when_first_used(checkout):
    folder = "vermilion/evaluate/fct/forwarding"
    checkout.write(f"{folder}/__init__.py", (ROOT / folder / "__init__.py").read_text())
    checkout.write(f"{folder}/late.py", FILES["controlplane/plain.py"])
    for package in ("vermilion", "vermilion/evaluate", "vermilion/evaluate/fct"):
        checkout.write(f"{package}/__init__.py", "")
    checkout.prepare()
    assert not list((checkout.root / folder).glob("*.so"))
    code = "from vermilion.evaluate.fct.forwarding import late; print(late.__file__)"
    environment = os.environ | {"CC": str(checkout.root.parent / "cc")}
    compiled = checkout.modules()
    without = subprocess.check_output(
        [sys.executable, "-c", code], cwd=checkout.root, env=environment | {"CC": "false"}
    )
    assert without.endswith(b".py\n") and checkout.modules().keys() == compiled.keys()
    used = subprocess.check_output([sys.executable, "-c", code], cwd=checkout.root, env=environment)
    assert used.endswith(b".so\n")
    assert checkout.prepare() == ""


def test_without_a_compiler_the_sources_run(checkout):
    assert "warning: the C compiler is missing" in checkout.prepare(CC="no-such-compiler")
    assert (checkout.value("plain"), checkout.value("scaled")) == ("1", "None")
    assert checkout.prepare(CC="no-such-compiler") == ""
    assert "Compiling" in checkout.prepare(CC="false")


def test_a_failed_install_says_why_and_is_tried_again(checkout):
    for calls in (1, 2):
        said = checkout.prepare(status=1, PIP_STATUS="1")
        assert "pip spoke" in said and "install.log" in said
        assert checkout.pip_calls() == calls


def test_a_compiler_that_refuses_gccs_own_flags_still_compiles(checkout):
    checkout.write("node_agent/objects.py", FILES["controlplane/plain.py"])
    checkout.write("node_agent/__init__.py", "")
    checkout.write(
        "../cc", COMPILER.replace("exec", 'case "$*" in *-fno-tree*) exit 1; esac\nexec')
    )
    assert "warning" not in checkout.prepare()
    assert list(checkout.root.glob("node_agent/objects.*.so"))


def test_a_python_that_writes_no_bytecode_gets_it_for_what_is_imported(checkout):
    checkout.write("controlplane/user.py", "def later():\n    import absent\n    import used\n")
    libraries = checkout.root.parent / "libraries"
    for name in ("used", "unused"):
        checkout.write(f"../libraries/{name}.py", "")
    checkout.write("controlplane/zeal.py", "import zealous\n")
    checkout.write("../libraries/zealous.py", "raise SystemExit(3)\n")  # which must stop nothing
    checkout.prepare(CC="false", PYTHONDONTWRITEBYTECODE="1", PYTHONPATH=str(libraries))
    assert {path.name.split(".")[0] for path in libraries.rglob("*.pyc")} == {"used", "zealous"}
    assert list(checkout.root.glob("controlplane/__pycache__/user.*.pyc"))


@pytest.mark.parametrize("has_pip", [True, False])
def test_a_new_environment_gets_pip_even_with_no_index(checkout, has_pip):
    shutil.rmtree(checkout.root / ".venv")
    python = sys.executable
    if not has_pip:
        venv.create(checkout.root.parent / "bare")
        python = str(checkout.root.parent / "bare/bin/python")
    offline = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "", "PIP_CONFIG_FILE": os.devnull}
    said = checkout.prepare(
        status=1, CC="false", PYTHON=python, **offline
    )  # for want of setuptools
    assert "installing packages failed" in said
    subprocess.run([checkout.root / ".venv/bin/pip", "--version"], check=True, capture_output=True)
