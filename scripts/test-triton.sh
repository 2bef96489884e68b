#!/usr/bin/env bash
# Tests the GPU's kernels on other versions of Triton than the environment's own, which scripts/test.sh covers. It needs no
# GPU. Arguments go to pytest. Each version is installed once, in a folder of its own inside the environment.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
use_environment test
cd "$root"

# The oldest that works, two that need care in the kernel (the tested torch's CUDA build installs 3.7.1), and the newest.
versions=${TRITON_VERSIONS:-3.4.0 3.6.0 3.7.1 3.9.0}
own=$(python -c 'from importlib.metadata import version; print(version("triton"))')
environment=$(python -c 'import sys; print(sys.prefix)')

for version in $versions; do
    [ "$version" = "$own" ] && continue
    folder=$environment/triton-$version
    if [ ! -f "$folder/installed" ]; then
        python -m pip install --quiet --no-compile --no-deps --upgrade --target "$folder" "triton==$version" >&2
        touch "$folder/installed"
    fi
    echo "Triton $version"
    PYTHONPATH=$folder OMP_NUM_THREADS=1 python -m pytest --quiet tests/population/test_gpu.py "$@"
done
