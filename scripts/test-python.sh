#!/usr/bin/env bash
# Builds a wheel and runs the Python tests and the recipes against it, outside the checkout.
# usage: scripts/test-python.sh [ARGUMENTS FOR PYTEST]
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
cd "$PROJECT"

need_rust
need_fuse as_root
need_python
make_work_folder
"$PYTHON_TOOLS/maturin" build --release "${CHECKED[@]}" --interpreter "$PYTHON_TOOLS/python" \
  --target-dir "$TARGET" --out "$WORK"
"$PYTHON_TOOLS/pip" install --quiet --no-deps --no-index --target "$WORK/site" "$WORK"/*.whl

cd "$WORK"
export PYTHONPATH=$WORK/site PYTHONDONTWRITEBYTECODE=1
"$PYTHON_TOOLS/python" -m mypy.stubtest psmcfs
as_root env PATH="$WORK/site/bin:$PYTHON_TOOLS:$PATH" PYTHONPATH="$PYTHONPATH" \
  PYTHONDONTWRITEBYTECODE=1 PSMCFS_SEED="${PSMCFS_SEED:-1}" \
  "$PYTHON_TOOLS/pytest" -p no:cacheprovider "$PROJECT/tests/python" "$@"
