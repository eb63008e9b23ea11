"""scripts/install.py, where it cannot make an environment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
# As Debian's does without python3-venv, it fails and leaves a Python with no pip.
VENV = """import pathlib, sys
python = pathlib.Path(sys.argv[-1], "bin", "python")
python.parent.mkdir(parents=True, exist_ok=True)
python.unlink(missing_ok=True)
python.symlink_to(sys.executable)
sys.exit(1)
"""


def test_a_failed_set_up_leaves_nothing_in_the_way_of_another_python_or_commit(tmp_path):
    (tmp_path / "scripts").mkdir()
    for name in ("setup.py", "pyproject.toml", "scripts/environment.sh", "scripts/install.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "venv.py").write_text(VENV)
    command = "source scripts/environment.sh; prepare; find_python"
    environment = os.environ | {"PYTHON": sys.executable}
    done = subprocess.run(
        ["bash", "-c", command], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert "cannot make a virtual environment" in done.stderr
    assert done.stdout.strip() == sys.executable
    assert not (tmp_path / ".venv.lock").exists()
