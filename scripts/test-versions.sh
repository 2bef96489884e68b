#!/usr/bin/env bash
# Runs the main commands at one end of the ranges in pyproject.toml. Do both before a release.
#
#   PYTHON=python3.11 scripts/test-versions.sh lowest     # the oldest Python, and the oldest of each requirement
#   PYTHON=python3.15 scripts/test-versions.sh newest     # the newest of everything, pre-releases included
#
# Further arguments go to pytest in place of the main commands, so `newest tests` runs the whole suite there.
# It needs uv, because pip cannot choose the lowest versions. The environment, .venv-END or TSNETS_VENV, takes several
# gigabytes, and is brought up to date on each run.
set -euo pipefail
cd "$(dirname "$0")/.."

case ${1:-} in
    lowest) choice=(--resolution lowest-direct) ;;
    newest) choice=(--prerelease allow) ;;
    *) echo "usage: [PYTHON=...] $0 lowest|newest [arguments for pytest]" >&2; exit 2 ;;
esac
command -v uv > /dev/null || { echo "$0 needs uv: pip install uv" >&2; exit 2; }
venv=${TSNETS_VENV:-$PWD/.venv-$1}
shift
[ $# -gt 0 ] || set -- -m slow tests/test_main_commands.py

uv venv --quiet --allow-existing --python "${PYTHON:-python3}" "$venv"
source "$venv/bin/activate"
uv pip install --quiet --upgrade --only-binary :all: "${choice[@]}" --editable ".[excel,parquet]"
uv pip install --quiet pytest hypothesis  # Apart, since they need not be at their lowest.
python --version
uv pip freeze --quiet --exclude-editable | grep -v '^nvidia-\|^cuda-' | paste -sd ' '
python -m pytest "$@"
