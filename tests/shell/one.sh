#!/usr/bin/env bash
# Runs one test in a folder of its own, and releases its processes, loop devices and mounts.
# In that folder `img` is the usual image, and `m` the usual mount point.
# usage: tests/shell/one.sh FILE FUNCTION
set -eEuo pipefail
shopt -s inherit_errexit
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/../../scripts/common.sh"
# shellcheck source=tests/shell/helpers.sh
source "$PROJECT/tests/shell/helpers.sh"
# shellcheck source=/dev/null
source "$1"

release() {
  local job
  trap - ERR
  set +e
  cd / && exec 3<&- 4<&-
  for job in $(jobs -p); do kill -KILL "$job"; done 2>/dev/null
  detach_loop 2>/dev/null
  # A killed daemon may end only once it is unmounted.
  remove_work_folder
  wait
}

export LC_ALL=C PYTHONDONTWRITEBYTECODE=1
make_work_folder
trap release EXIT
trap 'echo "failed at ${BASH_SOURCE[0]##*/}:$LINENO: $BASH_COMMAND" >&2' ERR
chmod 755 "$WORK"
cd "$WORK"
# A copy that other users can reach, wherever the project is.
mkdir m bin && cp "$PSMCFS" bin/
PATH=$WORK/bin:$PATH
echo "seed: PSMCFS_SEED=$SEED"
"$2"
