# shellcheck shell=bash
# Sourced by the other scripts. `prepare [dev]` makes .venv match the checkout, quickly if it does.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
VENV=$ROOT/.venv
PACKAGES=(controlplane node_agent switch_agent vermilion)

fail() {
    echo "error: $*" >&2
    exit 1
}

find_python() {
    local name
    for name in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11 python}; do
        if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$name"
            return
        fi
    done
    return 1
}

# Covers all that an install depends on, so that a stale compiled module is never run.
fingerprint() {
    (
        cd "$ROOT" && pwd && cat pyproject.toml setup.py &&
            { grep -rl --include='*.py' '^# cython:' "${PACKAGES[@]}"; find "${PACKAGES[@]}" -name '*.pxd'; } |
            sort | xargs cat /dev/null
    ) | cksum
}

installed() {
    [[ -x $VENV/bin/python && $(cat "$VENV/.installed-$1" 2>/dev/null) == "$(fingerprint)" ]]
}

install() {
    local python extras=""
    [[ $1 == dev ]] && extras="[dev]"
    echo "Setting up $VENV (a minute or two, once) ..." >&2
    if ! "$VENV/bin/python" -m pip --version >/dev/null 2>&1; then
        python=$(find_python) || fail "Vermilion needs Python 3.11 or later; set PYTHON to one."
        "$python" -m venv --clear "$VENV" >&2 ||
            fail "$python cannot make a virtual environment; on Debian, install python3-venv."
    fi
    (cd "$ROOT" && find "${PACKAGES[@]}" -name '*.so' -delete)
    "$VENV/bin/python" -m pip install --disable-pip-version-check --editable "$ROOT$extras" \
        >"$VENV/install.log" 2>&1 || {
        tail -n 20 "$VENV/install.log" >&2
        fail "the installation failed; the whole log is in $VENV/install.log."
    }
    fingerprint | tee "$VENV/.installed-run" >"$VENV/.installed-$1"
}

prepare() {
    local kind=${1:-run} lock=$ROOT/.venv.lock owner
    installed "$kind" && return
    # Two first launches at once must not install over each other.
    until ln -sn "$$" "$lock" 2>/dev/null; do
        [[ -w $ROOT ]] || fail "cannot set up $VENV: the checkout is not writable."
        owner=$(readlink "$lock") && ! kill -0 "$owner" 2>/dev/null && rm -f "$lock"
        sleep 1
    done
    installed "$kind" || install "$kind"
    rm -f "$lock"
}
