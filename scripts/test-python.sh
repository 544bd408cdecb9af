#!/usr/bin/env bash
# Builds a wheel and runs the Python tests and the recipes against it, outside the checkout.
# usage: scripts/test-python.sh [ARGUMENTS FOR PYTEST]
#        scripts/test-python.sh --without-mount     (a wheel that lacks that feature, and the tests that need no image)
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

need_rust
need_fuse as_root
need_python
make_work_folder
export PYTHONDONTWRITEBYTECODE=1

# `install_wheel NAME [MATURIN'S FLAGS]`
install_wheel() {
  local folder=$WORK/$1
  "$PYTHON_TOOLS/maturin" build --release "${CHECKED[@]}" --interpreter "$PYTHON_TOOLS/python" \
    --manifest-path "$PROJECT/Cargo.toml" --target-dir "$TARGET" --out "$folder" "${@:2}"
  "$PYTHON_TOOLS/pip" install --quiet --no-deps --no-index --target "$folder/site" "$folder"/*.whl
  export PYTHONPATH=$folder/site
}

run_tests() {
  as_root env PATH="$PYTHONPATH/bin:$PYTHON_TOOLS:$PATH" PYTHONPATH="$PYTHONPATH" \
    PYTHONDONTWRITEBYTECODE=1 PSMCFS_SEED="${PSMCFS_SEED:-1}" \
    "$PYTHON_TOOLS/pytest" -p no:cacheprovider "$@"
}

tests=$PROJECT/tests/python
cd "$WORK"
if [ "${1:-}" = --without-mount ]; then
  # With the features that the mount gives to shared crates, those need not be built again.
  install_wheel without-mount --no-default-features --features python,libc/extra_traits
  run_tests "$tests"/test_{maps,codes,simulate,package}.py "$tests/without_mount"
else
  install_wheel whole
  "$PYTHON_TOOLS/python" -m mypy.stubtest psmcfs
  run_tests "$tests" --ignore "$tests/without_mount" "$@"
fi
