"""Runs the main commands of an installed Vermilion in the current folder, for check_install.sh."""

import json
import os
import platform
import signal
import subprocess
import sys
import time
import traceback
from importlib.metadata import files, version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import scipy.io
import scipy.sparse

ROOT = Path(__file__).resolve().parent.parent
PACKAGES = ("controlplane", "node_agent", "switch_agent", "vermilion")
PROGRAM = str(Path(sys.executable).with_name("vermilion"))
LIMIT_S = 180  # only so that a hang ends
DEMAND = np.array([[0, 9, 1, 0], [0, 0, 7, 2], [3, 0, 0, 8], [6, 1, 0, 0]])


def vermilion(arguments: str) -> str:
    done = subprocess.run(
        [PROGRAM, *arguments.split()], stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    failed = done.returncode or "Traceback" in done.stderr or "Warning:" in done.stderr
    assert not failed, f"vermilion {arguments}\n{done.stderr[-3000:]}"
    return done.stdout


def as_json(arguments: str) -> Any:
    return json.loads(vermilion(f"{arguments} --json"))


def is_picture(name: str) -> bool:
    return Path(name).read_bytes().startswith(b"\x89PNG")


def check_files() -> None:
    installed = {str(file) for file in files("vermilion") or ()}
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*")):
        name = path.relative_to(ROOT)
        assert path.suffix not in (".py", ".html", ".css", ".js") or str(name) in installed, name
        if path.suffix == ".py" and path.read_bytes().startswith(b"# cython:"):
            spec = find_spec(".".join(name.with_suffix("").parts))
            assert spec and spec.origin and spec.origin.endswith(".so"), f"{name} is not compiled"
            assert Path(spec.origin).resolve().is_relative_to(Path(sys.prefix).resolve()), (
                spec.origin
            )


def check_help() -> None:
    assert "launch" in vermilion("--help")
    assert "switches" in vermilion("launch --help")


def check_run(folder: str) -> None:
    assert json.loads(Path(folder, "run.json").read_text())["compiled"], "it ran interpreted"
    report = as_json(f"report {folder}")
    assert report["verdict"] == "sound", report
    assert report["epochs_committed"] and report["bytes"]["delivered"], report


def check_launch() -> None:
    vermilion("launch 4 --switches 2 --traffic ring --period 200ms --periods 10 --run-dir live")
    check_run("live")


def check_prompt() -> None:
    """Only a terminal gets the full prompt."""
    ours, theirs = os.openpty()
    command = [PROGRAM, "launch", "4", "--run-dir", "prompt"]
    environment = os.environ | {"TERM": "xterm", "PROMPT_TOOLKIT_NO_CPR": "1"}
    shown = b""
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        with os.fdopen(ours, "r+b", buffering=0) as terminal:
            try:
                while b"\033[?2004h" not in shown:  # the prompt has taken the terminal
                    shown += terminal.read(4096)
                terminal.write(b"6 * 70707\r")
                while b"\033[?2004h" not in shown.partition(b"424242")[2]:
                    shown += terminal.read(4096)
                terminal.write(b"\x04")
                while more := terminal.read(4096):
                    shown += more
            except OSError:  # the command has ended
                pass
    assert b"424242" in shown and b"Traceback" not in shown, shown[-3000:].decode(errors="replace")


def check_simulate() -> None:
    vermilion("simulate 8 --traffic websearch --periods 20 --seed 1 --run-dir simulated")
    check_run("simulated")
    vermilion("report simulated --html run.html")
    assert "</html>" in Path("run.html").read_text()


def check_schedule() -> None:
    vermilion("schedule hybrid --tors 16 --output schedule.json --plot schedule.png")
    assert is_picture("schedule.png")


def check_throughput() -> None:
    assert as_json("evaluate throughput 8 --jobs 1 --plot throughput.png")["results"]
    assert is_picture("throughput.png")


def check_fct() -> None:
    assert as_json("evaluate fct 8 --load 30% --duration 2ms --jobs 1 --plot fct.png")["results"]
    assert is_picture("fct.png")


def check_formats() -> None:
    """Each kind of file that a library reads must give the schedule that plain text gives."""
    np.savetxt("demand.csv", DEMAND, fmt="%d", delimiter=",")
    np.save("demand.npy", DEMAND)
    np.savez_compressed("demand.npz", DEMAND)
    scipy.io.savemat("demand.mat", {"demand": DEMAND})
    scipy.io.mmwrite("demand.mtx", scipy.sparse.coo_array(DEMAND))
    book = openpyxl.Workbook()
    for row in DEMAND.tolist():
        book.worksheets[0].append(row)
    book.save("demand.xlsx")
    nodes = "".join(f'<node id="r{rack}"/>' for rack in range(len(DEMAND)))
    demands = "".join(
        f'<demand id="d{source}{target}"><source>r{source}</source><target>r{target}</target>'
        f"<demandValue>{DEMAND[source, target]}</demandValue></demand>"
        for source, target in np.argwhere(DEMAND)
    )
    Path("demand.xml").write_text(
        '<network xmlns="http://sndlib.zib.de/network"><networkStructure>'
        f"<nodes>{nodes}</nodes></networkStructure><demands>{demands}</demands></network>"
    )
    expected = as_json("schedule demand.csv")["digest"]
    for suffix in ("npy", "npz", "mat", "mtx", "xlsx", "xml"):
        assert as_json(f"schedule demand.{suffix}")["digest"] == expected, suffix


def give_up(*_: object) -> None:
    raise RuntimeError(f"the check did not end within {LIMIT_S} s")


def main() -> int:
    signal.signal(signal.SIGALRM, give_up)
    began, failed = time.monotonic(), 0
    checks = [check_files, check_help, check_launch, check_prompt, check_simulate]
    for check in [*checks, check_schedule, check_throughput, check_fct, check_formats]:
        signal.alarm(LIMIT_S)
        try:
            check()
        except Exception:
            traceback.print_exc()
            failed += 1
    print(
        f"{f'{failed} checks failed' if failed else 'the main commands work'} on Python "
        f"{platform.python_version()} with NumPy {version('numpy')} and SciPy {version('scipy')} "
        f"({time.monotonic() - began:.0f} s)"
    )
    return min(failed, 1)


if __name__ == "__main__":
    sys.exit(main())
