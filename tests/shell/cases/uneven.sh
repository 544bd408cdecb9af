# shellcheck shell=bash
# Chips whose blocks differ in length, and whose dead stretches are skipped.

# A tile of 200,000 cells: a dead run in each 10,000, and floors that are thick in the last quarter.
format_uneven() {
  awk -v seed="$SEED" 'BEGIN { srand(seed); print "cell,min,max"
    for (cell = 0; cell < 200000; cell++)
      if (cell % 10000 >= 7000 && cell % 10000 < 7300) print cell ",2,2"
      else if (rand() < (cell < 150000 ? 0.002 : 0.1)) print cell ",1,3" }' >map.csv
  psmcfs format img --force --defects map.csv --tile 200000 --code planes "$@"
}

test_an_uneven_chip_is_near_its_limit_and_fills() {
  format_uneven --size 2M --block-device --layout uniform
  holds img '.rungs == 1 and .skipped_cells == 0 and .cells == .cells_per_block * .physical_blocks
    and .combined_redundancy > 1.25 * .limit_redundancy + 0.004'
  format_uneven --size 2M --block-device --spare 0
  holds img '.rungs > 2 and .given_up_blocks == 0 and .combined_redundancy < 1.25 * .limit_redundancy + 0.004
    and .combined_redundancy > .limit_redundancy and (.defects_sampled | not)
    and (.skipped_cells / .cells | . > 0.029 and . < 0.032)
    and ((.cells - .skipped_cells) / .physical_blocks | round) == .cells_per_block'
  equal "$(psmcfs info img --json | jq .defects)" $(($(psmcfs defects export img | wc -l) - 1))
  equal "$(psmcfs defects export img --count 200000 | tail -n +2)" "$(tail -n +2 map.csv)"
  psmcfs mount img m
  for stream in first second; do
    random_bytes 2M $stream >data
    dd if=data of=m/disk bs=1M conv=notrunc,fsync status=none
  done
  remount
  cmp data m/disk
  psmcfs report m --output report.html
  [ "$(sed -n '/class="heat redundancy"/,/<\/svg>/p' report.html | grep -o 'path class="s.' | sort -u | wc -l)" -gt 1 ]
  psmcfs unmount m
  psmcfs check img
}

test_locate_and_cells_are_exact_round_skipped_stretches() {
  format_uneven --size 1M --block-device
  psmcfs mount img m
  random_bytes 1M >data
  dd if=data of=m/disk bs=1M conv=notrunc,fsync status=none
  local block first count cell level
  for block in 3 100 200; do
    read -r first count < <(psmcfs locate m --offset $((block * 4096)) --json |
      jq -r 'select(.skipped_cells >= 300) | "\(.first_cell) \(.cell_count)"')
    psmcfs cells img --first "$first" --count "$count" >cells.csv
    equal "$(wc -l <cells.csv)" $((count + 1))
    equal "$(awk -F, 'NR > 1 && $1 % 10000 >= 7000 && $1 % 10000 < 7300 { print $2 }' cells.csv | sort -u)" 2
    # The first cell of one block, and the last of the others.
    IFS=, read -r cell level < <(sed -n "$([ $block = 3 ] && echo 2 || echo '$')p" cells.csv)
    printf 'cell,min,max\n%s,%s,%s\n' "$cell" $((3 - level)) $((3 - level)) | psmcfs defects add m --defects -
  done
  psmcfs defects add m --defect-rate 50% --defect-kind stuck --at m/disk --offset $((50 * 4096))
  for block in {0..255}; do
    cmp -s -n 4096 -i $((block * 4096)) data m/disk || echo "$block"
  done >lost
  equal "$(xargs <lost)" '3 50 100 200'
  dd if=data of=m/disk bs=1M conv=notrunc,fsync status=none
  cmp data m/disk
}

test_an_uneven_chip_ages_within_its_planned_rate_and_mends_its_floorplan() {
  format_uneven --size 1M --plan-rate 6% --correct 4 --endurance 1000
  psmcfs mount img m
  random_bytes 300K >data
  cp data m/before
  psmcfs defects add m --defect-rate 0.001% --defect-kind stuck
  cmp data m/before
  rm m/before
  psmcfs unmount m
  printf X | dd of=img bs=1 seek=4100 conv=notrunc status=none
  exits 4 'one copy of the floorplan is damaged' psmcfs check img
  exits 1 '^repaired' psmcfs check img --repair
  psmcfs mount img m
  cp data m/after
  holds m '.rungs > 1 and .given_up_blocks == 0'
  remount
  cmp data m/after
}
