#!/usr/bin/env bash
# Runs each test_* function of the files in cases/, as root, against the release binary.
# scripts/test.sh builds that, installs the tools and calls this.
# usage: tests/shell/run.sh [PATTERN]
set -uo pipefail
here=$(cd "$(dirname "$0")" && pwd)
passed=0 failed=0
log=$(mktemp)
trap 'rm -f "$log"' EXIT
trap 'exit 130' INT TERM

for file in "$here"/cases/*.sh; do
  while read -r test; do
    name=$(basename "$file" .sh)::${test#test_}
    [[ $name =~ ${1:-} ]] || continue
    SECONDS=0
    if timeout --foreground --kill-after=30 900 "$here/one.sh" "$file" "$test" >"$log" 2>&1 </dev/null; then
      echo "ok      $name (${SECONDS}s)"
      passed=$((passed + 1))
    else
      echo "FAILED  $name"
      tail -n 40 "$log" | sed 's/^/        /'
      failed=$((failed + 1))
    fi
  done < <(grep -o '^test_[a-z0-9_]*' "$file")
done
echo "$passed passed, $failed failed"
[ "$failed" = 0 ] && [ "$passed" -gt 0 ]
