# Sourced by the other scripts: `use_environment EXTRAS` (such as test,lint) makes or reuses .venv with the tested
# versions, and activates it. PYTHON chooses the interpreter, and TSNETS_VENV another folder.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

use_environment() {
    local extras=$1 venv=${TSNETS_VENV:-$root/.venv} python=${PYTHON:-python3} wanted extra
    if [ ! -f "$venv/bin/activate" ]; then
        if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "tsnets needs Python 3.11 or newer: set PYTHON to such an interpreter" >&2
            return 1
        fi
        "$python" -m venv "$venv"
    fi
    wanted=$(echo "$root" | cat - "$root/pyproject.toml" "$root/scripts/tested-versions.txt" | cksum)
    if [ "$(cat "$venv/installed-$extras" 2>/dev/null)" != "$wanted" ]; then
        echo "Installing tsnets and its dependencies in $venv; this takes a few minutes the first time." >&2
        "$venv/bin/python" -m pip install --quiet --no-compile --constraint "$root/scripts/tested-versions.txt" \
            --editable "$root${extras:+[$extras]}" >&2
        for extra in "$extras" ${extras//,/ }; do
            echo "$wanted" > "$venv/installed-$extra"
        done
    fi
    export PATH="$venv/bin:$PATH"
    # The install compiles nothing, so a module must keep its bytecode on first use or every process would pay for it.
    unset PYTHONDONTWRITEBYTECODE
}
