# shellcheck shell=bash
# Real files through every code, on a medium that is really faulty.

# `round_trip CODE TREE FORMAT-FLAGS...`
round_trip() {
  mkdir source
  random_bytes 3000001 >source/random
  head -c 1000000 /dev/zero >source/zeros
  tr '\0' '\377' <source/zeros >source/ones
  psmcfs format img --size "$(($(du -sm "$2" | cut -f1) * 5 / 4 + 24))M" --code "$1" --seed "$SEED" "${@:3}"
  psmcfs mount img m
  cp -a --sparse=never source "$2" m/
  remount
  diff -r source m/source
  diff -r --no-dereference "$2" "m/${2##*/}"
  psmcfs unmount m
  psmcfs check img
  [ "$1" = auto ] || holds img ".code == \"$1\""
}

test_construction_1() { round_trip construction-1 /usr/share/doc --levels 8 --defect-rate 0.2%; }
test_construction_2() { round_trip construction-2 /usr/share/doc --levels 4 --defect-rate 0.2%; }
test_construction_3() { round_trip construction-3 /usr/share/doc --levels 4 --defect-rate 1%; }
test_three_levels() { round_trip construction-2 /usr/share/doc --levels 3 --defect-rate 0.2%; }
test_six_levels() { round_trip auto /usr/share/doc --levels 6 --defect-rate 1% --defect-kind mixed; }
test_stuck_at() { round_trip stuck-at "$PROJECT/src" --levels 5 --defect-rate 1% --defect-kind mixed; }
test_trivial() { round_trip trivial "$PROJECT/src" --levels 7 --defect-rate 90% --defect-level 2; }
test_ceilings() { round_trip construction-3 "$PROJECT/src" --levels 8 --defect-rate 1% --defect-kind ceiling --defect-level 5; }
test_two_levels() { round_trip auto "$PROJECT/src" --levels 2 --defect-rate 5% --defect-kind stuck; }
test_256_levels() { round_trip auto "$PROJECT/src" --levels 256 --defect-rate 1% --defect-kind mixed; }
test_perfect_chip() { round_trip auto "$PROJECT/src"; }

test_clustered_map() {
  psmcfs defects generate --cells 4M --defect-rate 0.3% --defect-kind mixed --clustered --seed "$SEED" >map.csv
  round_trip auto "$PROJECT/src" --defects map.csv --tile 4M
}

# `fills_whole MOST-REDUNDANCY FORMAT-FLAGS...`, with the files `random` and `zeros`
fills_whole() {
  psmcfs format img --force --size "$(stat -c %s random)" --block-device --seed "$SEED" "${@:2}"
  holds img ".code_redundancy <= $1 and (.size_bytes < 1e8 or .total_redundancy <= .code_redundancy + 0.04)"
  psmcfs mount img m
  for data in random zeros; do
    dd if=$data of=m/disk bs=1M conv=notrunc,fsync status=none
    remount
    cmp $data m/disk
  done
  psmcfs unmount m
}

test_the_default_code_is_close_to_the_limit_and_fills_the_whole_size() {
  random_bytes 256M >random
  truncate -s 256M zeros
  fills_whole 0.0058 --defect-rate 1%
  fills_whole 0.0155 --defect-rate 5%
  truncate -s 32M random zeros
  fills_whole 0.049 --defect-rate 20%
  fills_whole 0.018 --levels 8 --defect-rate 5% --defect-level 3
  fills_whole 0.069 --levels 16 --defect-rate 10% --defect-kind mixed
}

test_the_paper_s_codes_sized_by_trial_fill_the_whole_size() {
  random_bytes 8M >random
  truncate -s 8M zeros
  fills_whole 0.0058 --code construction-3 --sizing trial --defect-rate 1%
  fills_whole 0.052 --code construction-1 --sizing trial --defect-rate 1%
  psmcfs plan --defect-rate 1% --json | jq -e '.codes[] | select(.name == "construction-3")
    | .guaranteed and .combined_redundancy > 0.025
      and (.other_sizing | .sizing == "trial" and .combined_redundancy < 0.006)'
}

test_dense_defects_and_dead_word_lines_cost_little_more_than_the_limit() {
  random_bytes 2M >random
  truncate -s 2M zeros
  fills_whole 0.12 --defect-rate 50%
  fills_whole 0.42 --defect-rate 50% --defect-kind mixed
  fills_whole 0.355 --levels 2 --defect-rate 30% --defect-kind stuck
  fills_whole 0.62 --levels 2 --defect-rate 50% --defect-kind stuck
  printf 'cell,min,max\n5000-6023,0,0\n' >run.csv
  fills_whole 0.064 --defects run.csv --tile 18000
  fills_whole 0.064 --levels 3 --defects run.csv --tile 23000
}

test_plan_and_info_show_the_mask_apart_from_check_word_and_parity() {
  psmcfs format img --size 4M --defect-rate 5% --correct 8
  # Two planes, each with 15 parity bits for each of 8 cells.
  holds img '(.code_redundancy - .mask_redundancy - (64 + 240) / (2 * .cells_per_block) | fabs) < 1e-12
    and .mask_redundancy > .limit_redundancy'
  psmcfs info img | grep 'goes to masking'
  psmcfs plan --defect-rate 5% --json | jq -e '.limit_redundancy as $limit | .codes[0]
    | .mask_redundancy < 1.2 * $limit and .code_redundancy > .mask_redundancy + 0.0019'
}

test_the_cells_of_a_stored_block_obey_the_exported_defects() {
  format_mixed 4M --levels 8
  psmcfs mount img m
  head -c 8192 /dev/zero >m/file
  local place
  read -ra place < <(psmcfs locate img /file --offset 5000 --json | jq -r '"--first \(.first_cell) --count \(.cell_count)"')
  psmcfs cells img "${place[@]}" >cells.csv
  psmcfs unmount m
  psmcfs cells img "${place[@]}" | cmp - cells.csv
  psmcfs defects export img "${place[@]}" >defects.csv
  equal "$(wc -l <cells.csv)" $((place[3] + 1))
  awk -F, 'FNR == 1 { next }
    NR == FNR { level[$1] = $2; seen[$2] = 1; next }
    { defects++; if (!($1 in level) || level[$1] < $2 || level[$1] > $3) wrong++ }
    END { exit !(defects > 60 && !wrong && length(seen) == 8) }' cells.csv defects.csv
}

test_without_a_code_the_data_is_what_the_cells_hold() {
  psmcfs format img --size 4M --defect-rate 1% --code none --seed "$SEED"
  psmcfs mount img m
  head -c 4096 /dev/zero >m/file
  remount
  local first defects raised
  first=$(psmcfs locate m /file --json | jq .first_cell)
  raised=$(python3 -c 'print(int.from_bytes(open("m/file", "rb").read(), "little").bit_count())')
  psmcfs unmount m
  defects=$(psmcfs defects export img --first "$first" --count 16384 | tail -n +2 | wc -l)
  [ "$defects" -gt 100 ]
  equal "$raised" "$defects"
}

test_the_first_and_last_million_cells_may_be_dead() {
  printf 'cell,min,max\n0-999999,0,0\n' >map.csv
  psmcfs format img --size 8M --defects map.csv
  local cells
  cells=$(psmcfs info img --json | jq .cells)
  echo "$((cells - 1000000))-$((cells - 1)),0,0" >>map.csv
  psmcfs format img --force --size 8M --defects map.csv
  psmcfs mount img m
  for round in 1 2 3; do random_bytes 7M $round | tee data >m/data; done
  remount
  cmp data m/data
  holds m '.retired_blocks > 100'
}

test_the_demo_loses_files_only_without_the_code() {
  TMPDIR=$WORK/m "$PROJECT/scripts/demo.sh" "$PROJECT/src" >table
  grep -E '^files damaged +0 of ([0-9]+) +[1-9][0-9]+ of \1$' table
  rmdir m
}
