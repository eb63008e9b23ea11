#!/usr/bin/env bash
# Usage: scripts/test.sh [pytest options]. Sets up what it needs, then runs the tests.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
prepare dev
cd "$ROOT"
exec "$VENV/bin/python" -m pytest "$@"
