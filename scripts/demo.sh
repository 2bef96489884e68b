#!/usr/bin/env bash
# Evolves recurrent networks on a real series and shows a dated forecast.
# With arguments, runs `tsnets forecast` on those instead: scripts/demo.sh sales.csv --horizon 6
set -euo pipefail
source "$(dirname "$0")/environment.sh"
use_environment ""

if [ $# -gt 0 ]; then
    exec tsnets forecast "$@"
fi
mkdir -p demo-output
exec tsnets forecast --horizon 12 --model rmlp --trainer de \
    --output demo-output/forecast.csv --plot demo-output/forecast.png
