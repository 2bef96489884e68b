#!/usr/bin/env bash
# Runs the tests; arguments go to pytest. Those on the papers' series are skipped unless TSNETS_DATA names their folder.
# The longest tests run only when asked for: scripts/test.sh -m slow
set -euo pipefail
source "$(dirname "$0")/environment.sh"
use_environment test

if [ -n "${TSNETS_DATA:-}" ]; then
    TSNETS_DATA=$(cd "$TSNETS_DATA" && pwd)
fi
cd "$root"
# One thread for each worker: the tensors are small, and spinning threads would only slow the other workers.
export OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
exec python -m pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile "$@"
