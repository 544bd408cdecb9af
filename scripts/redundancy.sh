#!/usr/bin/env bash
# Prints the table of docs/codes.md: what the default code spends. Or draws docs/redundancy.svg.
# usage: scripts/redundancy.sh [PLAN-FLAG...]     (with flags: one row, for that medium)
#        scripts/redundancy.sh --sizings          (the paper's codes, by guarantee and by trial)
#        scripts/redundancy.sh --picture FILE.svg
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

need jq=jq
build
make_work_folder

row() {
  local fraction line="| \`$*\` |"
  "$PSMCFS" plan --json "$@" >"$WORK/plan.json"
  for fraction in $(jq '.chosen as $name | .limit_redundancy, (.codes[] | select(.name == $name)
    | .mask_redundancy, .code_redundancy, .combined_redundancy)' "$WORK/plan.json"); do
    line+=" $(percent "$fraction") |"
  done
  echo "$line"
}

# jq: what a row of `plan` spends in all when it is sized in the given way, or null.
SIZED='def sized(way): [., .other_sizing | select(.sizing == way).combined_redundancy][0];'

sizings_row() {
  local guarantee trial line="| \`$*\` |"
  "$PSMCFS" plan --json "$@" >"$WORK/plan.json"
  line+=" $(percent "$(jq 'first(.codes[] | select(.feasible)).combined_redundancy' "$WORK/plan.json")") |"
  while read -r guarantee trial; do
    line+=" $(percent "$guarantee") / $(percent "$trial") |"
  done < <(jq -r "$SIZED"'.codes[2:6][] | "\(sized("guarantee")) \(sized("trial"))"' "$WORK/plan.json")
  echo "$line"
}

picture() {
  local rate
  need gnuplot=gnuplot-nox
  for rate in 0.1 0.2 0.5 1 2 5 10 20 35 50; do
    "$PSMCFS" plan --json --defect-rate $rate% | jq -r "$SIZED"'[.defect_rate, .pointer_redundancy,
      (.codes | INDEX(.name) | .["stuck-at", "trivial", "construction-1", "construction-2",
        "construction-3"] | sized("guarantee")), .codes[0].combined_redundancy, .limit_redundancy,
      (.codes[2:6][] | sized("trial"))]
      | map(if . then 100 * . else "NaN" end) | join(" ")'
  done >"$WORK/points"
  gnuplot >"$1" <<EOF
set terminal svg size 820,440 font "sans-serif,13" background "white"
set title "Cells of 4 levels, some unable to hold level 0; blocks of 4 KiB"
set xlabel "defective cells"
set ylabel "redundancy, with the blocks given up"
set logscale xy
set format "%g%%"
set xrange [0.1:50]
set yrange [0.02:100]
set xtics (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50)
set grid linecolor "#d0d0d0" linetype 1
set key outside right center Left reverse samplen 2
plot "$WORK/points" using 1:2 with lines linewidth 2 dashtype 2 linecolor "#D55E00" title "pointers (ECP)", \\
  "" using 1:4 with lines linewidth 1.5 linecolor "#999999" title "trivial", \\
  "" using 1:5 with lines linewidth 1.5 linecolor "#E69F00" title "construction-1", \\
  "" using 1:3 with lines linewidth 1.5 linecolor "#CC79A7" title "stuck-at", \\
  "" using 1:6 with lines linewidth 1.5 linecolor "#56B4E9" title "construction-2", \\
  "" using 1:7 with lines linewidth 1.5 linecolor "#009E73" title "construction-3", \\
  "" using 1:10 with lines linewidth 1.5 dashtype 4 linecolor "#E69F00" title "construction-1, by trial", \\
  "" using 1:13 with lines linewidth 1.5 dashtype 4 linecolor "#CC79A7" title "stuck-at, by trial", \\
  "" using 1:11 with lines linewidth 1.5 dashtype 4 linecolor "#56B4E9" title "construction-2, by trial", \\
  "" using 1:12 with lines linewidth 1.5 dashtype 4 linecolor "#009E73" title "construction-3, by trial", \\
  "" using 1:8 with linespoints linewidth 3 pointtype 7 pointsize 0.6 linecolor "#0072B2" title "planes (default)", \\
  "" using 1:9 with lines linewidth 2 dashtype 3 linecolor "black" title "the limit"
EOF
}

if [ "${1:-}" = --picture ]; then
  picture "${2:?usage: $0 --picture FILE.svg}"
  exit
fi
if [ "${1:-}" = --sizings ]; then
  printf '%s\n' '| medium | default code | construction-1 | construction-2 | construction-3 | stuck-at |' '|---|---|---|---|---|---|'
  for rate in 0.1 1 5; do sizings_row --defect-rate $rate%; done
  sizings_row --levels 16 --defect-rate 1%
  exit
fi
printf '%s\n' '| medium | limit | mask | code | together |' '|---|---|---|---|---|'
if [ $# -gt 0 ]; then
  row "$@"
  exit
fi
for rate in 1 5 20 50; do row --defect-rate $rate%; done
row --levels 8 --defect-rate 5% --defect-level 3
row --levels 16 --defect-rate 10% --defect-kind mixed
row --defect-rate 50% --defect-kind mixed
for rate in 30 50; do row --levels 2 --defect-rate $rate% --defect-kind stuck; done
row --levels 3 --defect-rate 1%
row --levels 7 --defect-rate 5%
row --levels 6 --defect-rate 1% --defect-kind mixed
for cells in 8 32; do row --defect-rate 1% --correct $cells; done
cd "$WORK"
for length in 64 256 1024; do
  printf 'cell,min,max\n0-%d,0,0\n' $((length - 1)) >run-$length.csv
  row --defects run-$length.csv --tile 18000
done
