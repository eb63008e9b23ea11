#!/usr/bin/env bash
# Usage: scripts/launch_cluster.sh N [options]. Sets up what it needs, then runs `vermilion launch`.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
prepare
exec "$VENV/bin/vermilion" launch "$@"
