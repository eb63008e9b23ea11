import os
import subprocess
import sys

from tests.conftest import ROOT

# As when Ctrl-C comes while an import is making a dataclass, and the command then handles it.
INTERRUPTED = """
from vermilion.cli.main import main
try:
    exec("raise KeyboardInterrupt")
except KeyboardInterrupt:
    pass
import vermilion.cli.main
vermilion.cli.main.build_app = lambda words: lambda prog_name: exit(0)
main()
"""


def test_an_interrupt_that_was_handled_leaves_the_exit_status_alone(tmp_path):
    (tmp_path / "interrupted.py").write_text(INTERRUPTED)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    ended = subprocess.run([sys.executable, "-m", "interrupted"], cwd=ROOT, env=environment)
    assert ended.returncode == 0
