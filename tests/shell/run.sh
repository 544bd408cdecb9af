#!/usr/bin/env bash
# Runs each test_* function of the files in cases/, as root, against the release binary.
# scripts/test.sh builds that, installs the tools and calls this.
# usage: tests/shell/run.sh [PATTERN]     (JOBS tests run at once; by default 3)
set -uo pipefail
here=$(cd "$(dirname "$0")" && pwd)
results=$(mktemp -d)
trap 'wait; rm -rf "$results"' EXIT
trap 'exit 130' INT TERM
export PSMCFS_IS_BUILT=1

# `run FILE FUNCTION NAME`
run() {
  local log=$results/$3 start=$SECONDS
  if timeout --foreground --kill-after=30 900 env --default-signal=INT \
    "$here/../../scripts/in-own-namespace.sh" "$here/one.sh" "$1" "$2" >"$log" 2>&1 </dev/null; then
    echo "ok      $3 ($((SECONDS - start))s)"
    touch "$log.passed"
  else
    echo "FAILED  $3"$'\n'"$(tail -n 40 "$log" | sed 's/^/        /')"
  fi
}

started=0
for file in "$here"/cases/*.sh; do
  while read -r test; do
    name=$(basename "$file" .sh)::${test#test_}
    [[ $name =~ ${1:-} ]] || continue
    while [ "$(jobs -pr | wc -l)" -ge "${JOBS:-3}" ]; do wait -n; done
    run "$file" "$test" "$name" &
    started=$((started + 1))
  done < <(grep -o '^test_[a-z0-9_]*' "$file")
done
wait
passed=$(find "$results" -name '*.passed' | wc -l)
echo "$passed passed, $((started - passed)) failed"
[ "$passed" = "$started" ] && [ "$passed" -gt 0 ]
