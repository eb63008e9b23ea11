#!/usr/bin/env bash
# Usage: scripts/check_install.sh [wheel] [sdist] [git]. Installs the checkout in those ways, by
# default all three, and runs a cluster from each in a folder outside it, with the compiled kernel.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

ways=${*:-wheel sdist git}
for way in $ways; do
    [[ $way =~ ^(wheel|sdist|git)$ ]] || fail "unknown way '$way'; choose from wheel, sdist, git."
done
prepare dev
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH
export XDG_STATE_HOME=$work/state PIP_DISABLE_PIP_VERSION_CHECK=1

quietly() {
    "$@" >"$work/log" 2>&1 || {
        tail -n 30 "$work/log" >&2
        fail "this failed: $*"
    }
}

# A repository of the files as they are now, less what git ignores, so no kernel comes ready built.
quietly git init --bare "$work/repo.git"
snapshot=(git -C "$ROOT" --git-dir "$work/repo.git" --work-tree "$ROOT")
quietly "${snapshot[@]}" add --all
quietly "${snapshot[@]}" -c user.name=check -c user.email=check@localhost -c commit.gpgsign=false \
    commit --no-verify --message snapshot

# One environment serves all three. The first install shows that the dependencies are declared.
quietly "$VENV/bin/python" -m venv "$work/venv"
pip=("$work/venv/bin/python" -m pip)

for way in $ways; do
    began=$SECONDS
    if [[ $way == git ]]; then
        package=git+file://$work/repo.git
    else
        quietly git clone "$work/repo.git" "$work/source"
        quietly "$VENV/bin/python" -m build "--$way" --outdir "$work/$way" "$work/source"
        rm -rf "$work/source"
        package=$(echo "$work/$way"/vermilion-*)
    fi
    quietly "${pip[@]}" install --no-compile "$package"
    mkdir "$work/run-$way"
    cd "$work/run-$way"
    quietly "$work/venv/bin/vermilion" launch 4 --switches 2 --traffic ring --period 200ms \
        --periods 10 --run-dir run
    quietly "$work/venv/bin/python" - "$ROOT" <<'PYTHON'
import json, subprocess, sys
from importlib.metadata import files
from pathlib import Path

import vermilion

assert Path(vermilion.__file__).is_relative_to(sys.prefix), vermilion.__file__
assert json.loads(Path("run/run.json").read_text())["compiled"], "the kernel ran interpreted"
command = [sys.executable, "-m", "vermilion", "report", "run", "--json"]
report = json.loads(subprocess.check_output(command))
assert report["verdict"] == "sound", report
assert report["epochs_committed"] and report["bytes"]["delivered"], report

root, installed = Path(sys.argv[1]), {str(file) for file in files("vermilion")}
for package in ("controlplane", "node_agent", "switch_agent", "vermilion"):
    for path in (root / package).rglob("*"):
        name = str(path.relative_to(root))
        assert path.suffix not in (".py", ".html", ".css", ".js") or name in installed, name
PYTHON
    quietly "${pip[@]}" uninstall --yes vermilion
    echo "$way: ran a sound cluster with the compiled kernel ($((SECONDS - began)) s)"
done
