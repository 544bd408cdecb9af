#!/usr/bin/env bash
# Prints the table of docs/uneven-chips.md: what the default code spends on chips that are not even.
# usage: scripts/uneven-chips.sh [PLAN-FLAG...]
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

need jq=jq /usr/bin/python3=python3
build
make_work_folder
flags=("$@")

# `row NAME RATE [DEAD]`: two Python expressions of the row y and the column x.
row() {
  /usr/bin/python3 - "$2" "${3:-False}" >"$WORK/map.csv" <<'END'
import math, random, sys
rate, dead = (eval(f"lambda y, x: {text}", vars(math)) for text in sys.argv[1:])
draw = random.Random(1).random
print("cell,min,max")
for cell in range(1024 * 2048):
    if dead(*divmod(cell, 2048)):
        print(f"{cell},0,0")
    elif draw() < rate(*divmod(cell, 2048)):
        print(f"{cell},1,3")
END
  local layout
  for layout in uniform auto; do
    "$PSMCFS" plan --json --defects "$WORK/map.csv" --tile 2M --layout $layout "${flags[@]}" |
      jq '.chosen as $name | .limit_redundancy as $limit | .codes[] | select(.name == $name)
        | $limit, .combined_redundancy, .rungs'
  done | xargs | {
    read -r limit uniform _ _ auto rungs
    echo "| $1 | $(percent "$limit") | $(percent "$uniform") | $(percent "$auto") | $rungs |"
  }
}

printf '%s\n' '| chip | limit | equal blocks | a ladder | rungs |' '|---|---|---|---|---|'
row 'a gradient from 0 to 10%' 'y / 10240'
row 'a bank of an eighth at 30%, the rest at 0.5%' '0.3 if y < 128 else 0.005'
row 'two hot spots of up to 50%, the rest at 0.2%' \
  '0.002 + sum(0.5 * exp(-(hypot(y - at, x - 2 * at) / 70) ** 2) for at in (200, 700))'
row 'one row in 25 dead, the rest at 0.5%' 0.005 'y % 25 == 3'
row 'one row and one column in 200 dead, the rest at 0.5%' 0.005 'y % 200 == 3 or x % 200 == 9'
